#pragma once

#include <fftw3.h>

#include <memory>

#include "common/types.h"

namespace otfsod {

// Unnormalised, out-of-place FFTs of `count` consecutive rows. Safe to use from any thread.
class Fft {
 public:
  enum Direction { kForward = FFTW_FORWARD, kInverse = FFTW_BACKWARD };

  Fft(int size, Direction direction, int count = 1);

  // As a Buffer is, as far as FFTW can tell.
  static bool aligned(const cfloat* array) {
    return fftwf_alignment_of(reinterpret_cast<float*>(const_cast<cfloat*>(array))) == 0;
  }

  // Both arrays must be aligned.
  void operator()(const cfloat* in, cfloat* out) const {
    fftwf_execute_dft(plan_.get(), reinterpret_cast<fftwf_complex*>(const_cast<cfloat*>(in)),
                      reinterpret_cast<fftwf_complex*>(out));
  }

 private:
  std::unique_ptr<fftwf_plan_s, decltype(&fftwf_destroy_plan)> plan_;
};

}  // namespace otfsod
