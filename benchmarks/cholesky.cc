// The tracker's factoring and inverting of a matrix, beside Eigen's. From the project's root:
//   g++ -O3 -DNDEBUG -Ilib $(pkg-config --cflags eigen3) benchmarks/cholesky.cc \
//     lib/common/matrix.cc -lhwy -o build/cholesky && build/cholesky
#include <hwy/targets.h>

#include <Eigen/Cholesky>
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "common/matrix.h"

template <class Work>
double least_microseconds(Work work) {
  double least = 1e9;
  for (int round = 0; round < 50; ++round) {
    const auto start = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double, std::micro> took = std::chrono::steady_clock::now() - start;
    least = std::min(least, took.count());
  }
  return least;
}

int main() {
  const int64_t targets = hwy::SupportedTargets() & HWY_TARGETS;
  // One path, five, and eleven and sixteen that fade.
  for (const int size : {22, 46, 214, 304}) {
    const Eigen::MatrixXd root = Eigen::MatrixXd::Random(size, 2 * size);
    const Eigen::MatrixXd matrix = root * root.transpose();
    Eigen::MatrixXd expected;
    std::printf("%3d rows: Eigen %.1f us", size, least_microseconds([&] {
                  expected.setIdentity(size, size);
                  matrix.llt().solveInPlace(expected);
                }));
    for (int64_t rest = targets; rest; rest &= rest - 1) {
      hwy::SetSupportedTargetsForTest(rest & -rest);
      otfsod::Cholesky cholesky;
      otfsod::Matrix inverse;
      cholesky.matrix().resize(size, size);
      const double time = least_microseconds([&] {
        for (int i = 0; i < size; ++i) std::copy_n(&matrix(0, i), size, cholesky.matrix().row(i));
        cholesky.factor();
        cholesky.invert(inverse);
      });
      std::printf(", %s %.1f us", hwy::TargetName(rest & -rest), time);
    }
    std::printf("\n");
  }
}
