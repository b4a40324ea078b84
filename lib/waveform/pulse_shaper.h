#pragma once

#include "common/types.h"

namespace otfsod {

// Root-raised-cosine interpolation, followed by a limiter that keeps magnitudes under 1.
class PulseShaper {
 public:
  // The pulse is zero from this many symbols either side of its centre.
  static constexpr int kReach = 12;

  // Symbols of unit energy give samples of power amplitude^2.
  PulseShaper(int samples_per_symbol, float amplitude);

  // Writes samples_for(count) samples. Symbol q peaks at sample (q + kReach) * samples_per_symbol.
  void shape(const cfloat* symbols, size_t count, cfloat* samples) const;

  size_t samples_for(size_t symbols) const { return (symbols + 2 * kReach) * phases_; }

 private:
  int phases_;
  std::vector<float> taps_;  // phases_ rows of 2 * kReach, oldest symbol first
};

}  // namespace otfsod
