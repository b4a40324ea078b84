#pragma once

#include "common/types.h"

namespace otfsod {

// The filters that read a signal between its samples, tabulated by the fraction of a sample.
struct DelayFilter {
  static constexpr int kFractions = 512;

  // The raised cosine of Path's equation or, from two samples a symbol up, where the signal leaves
  // room for it, a windowed sinc that is as accurate with fewer taps.
  static const DelayFilter& for_rate(double samples_per_symbol);

  // Row f holds the weights of x[1 - reach] .. x[reach] in x(f / kFractions), for f <= kFractions.
  const float* row(int fraction) const { return &table[size_t(fraction) * padded(2 * reach)]; }

  int reach;
  Buffer<float> table;
};

}  // namespace otfsod
