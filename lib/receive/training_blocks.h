// One path of a training frame in the radio's samples, and taking it out of them.
#pragma once

#include "receive/preamble.h"

namespace otfsod {

// Where one path's periods lie in an array of samples: block n starts at start + n * spacing, on a
// carrier of exp(2 pi j frequency (i - start)).
struct BlockTiming {
  double start, spacing, frequency;
};

// One block of a carrier: the real parts, padded with zeros, and then the imaginary ones.
void fill_carrier(double frequency, float scale, int length, Buffer<float>& carrier);

// Subtracts `count` blocks of a path from those of `size` samples that they reach.
void cancel_blocks(const Preamble& preamble, const BlockTiming& timing, const cfloat* gains,
                   const cfloat* slopes, int count, cfloat* samples, size_t size);

}  // namespace otfsod
