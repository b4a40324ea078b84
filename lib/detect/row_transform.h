#pragma once

#include "common/fft.h"

namespace otfsod {

// The unnormalised DFT of one row of the detector: `width` real parts, then the imaginary ones.
//
// Each row waits for the one before it, so what counts is a transform's latency. For powers of two
// the kernels in row_transform-inl.h take half the time of FFTW's, because they neither interleave
// the parts nor put the bins in order. FFTW does the other sizes.
struct RowTransform {
  explicit RowTransform(int size);

  // Of the butterflies between places `half` apart; repeated to fill at least one vector.
  const float* twiddles(int half) const { return &all_twiddles[2 * twiddle_start(half)]; }
  static int twiddle_count(int half) { return half < kMaxLanes ? kMaxLanes : half; }
  static int twiddle_start(int half) {
    return half < kMaxLanes ? kMaxLanes * __builtin_ctz(half)
                            : kMaxLanes * (__builtin_ctz(kMaxLanes) - 1) + half;
  }

  int size, width;
  bool power_of_two;  // and a whole number of the widest vectors
  float unitary;      // the scale that would make it so
  Buffer<float> all_twiddles;
  std::vector<int> places;  // where a transformed row keeps each bin
  Fft forward, inverse;
  Buffer<cfloat> in, out;
};

}  // namespace otfsod
