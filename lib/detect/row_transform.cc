#include "detect/row_transform.h"

#include <cmath>

namespace otfsod {

RowTransform::RowTransform(int size)
    : size(size),
      width(padded(size)),
      power_of_two(size == width && (size & (size - 1)) == 0),
      unitary(1 / std::sqrt(float(size))),
      places(size),
      forward(size, Fft::kForward),
      inverse(size, Fft::kInverse),
      in(width),
      out(width) {
  if (!power_of_two) return;
  all_twiddles.resize(2 * twiddle_start(size));
  for (int half = 1; half < size; half *= 2) {
    float* re = &all_twiddles[2 * twiddle_start(half)];
    for (int i = 0; i < twiddle_count(half); ++i) {
      const cfloat twiddle(phasor(-0.5 * (i % half) / half));
      re[i] = twiddle.real();
      re[twiddle_count(half) + i] = twiddle.imag();
    }
  }
}

}  // namespace otfsod
