#pragma once

#include <cstdint>

#include "common/types.h"

namespace otfsod {

// A streaming polyphase resampler for any ratio: out[n] = in(n * step), with no delay and zeros
// outside the stream. The output does not depend on how the input is cut up.
class RateConverter {
 public:
  // Frequencies are in cycles per input sample. Those up to `passband` pass, and the images and
  // aliases that would fall among them are 60 dB down.
  RateConverter(double step, double passband);

  // The input samples needed after an output's own instant.
  int reach() const { return taps_ / 2; }

  // How many outputs `count` more inputs complete.
  size_t outputs_for(size_t count) const;

  // `out` must hold outputs_for(count) samples.
  void process(const cfloat* in, size_t count, cfloat* out);

  void reset();

  // What the vector kernel reads. Positions count input samples, with 32 fractional bits.
  struct View {
    const float *re, *im, *table;
    int taps, phase_bits;
    uint64_t position, step;
  };

 private:
  uint64_t step_, position_ = 0;
  int taps_, phase_bits_;
  Buffer<float> table_, re_, im_;
  size_t held_ = 0;
};

}  // namespace otfsod
