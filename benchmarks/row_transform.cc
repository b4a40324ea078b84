// The detector's transform of one row, there and back, beside FFTW's. From the project's root:
//   g++ -O3 -march=skylake-avx512 -Ilib benchmarks/row_transform.cc \
//     lib/detect/row_transform.cc lib/common/fft.cc -lfftw3f -lfftw3f_threads \
//     -o build/row_transform && build/row_transform
// Name your own processor. Highway 1.0.3 does not compile for the newest ones, such as Zen 5.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "detect/row_transform-inl.h"

int main() {
  constexpr int kRepeats = 10000;
  otfsod::RowTransform transform(64);
  otfsod::Buffer<float> row(2 * transform.width);
  double least[2] = {1e9, 1e9};
  for (int round = 0; round < 200; ++round) {
    const bool ours = transform.power_of_two = round % 2;
    const auto start = std::chrono::steady_clock::now();
    for (int i = 0; i < kRepeats; ++i) {
      otfsod::HWY_NAMESPACE::transform_row<true>(transform, row.data());
      otfsod::HWY_NAMESPACE::transform_row<false>(transform, row.data());
    }
    const std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    least[ours] = std::min(least[ours], time.count() / kRepeats);
  }
  std::printf("FFTW %.0f ns, ours %.0f ns\n", least[0], least[1]);
}
