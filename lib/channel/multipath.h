#pragma once

#include <cstdint>
#include <vector>

#include "channel/delay_filter.h"
#include "common/path.h"

namespace otfsod {

// A sum of Paths, on a signal of any number of samples a symbol. It has no state.
class Multipath {
 public:
  // Output sample n is taken at `offset + n * step` input samples after the paths' q = 0.
  struct Timing {
    double frame_symbols, samples_per_symbol, offset, step;
  };

  // Paths with one delay and drift, which share one filter.
  struct Tap {
    double delay, drift;  // in input samples, and per input sample
    int steady;           // samples over which one filter is accurate
    std::vector<Path> paths;
    double centre = 0;    // the middle of the paths' Dopplers
    bool narrow = false;  // whether their sum about that middle is smooth over a run
  };

  // Input samples first..first+size-1. All others are zero.
  struct Input {
    const cfloat* samples;
    int64_t first, size;
  };

  Multipath(const std::vector<Path>& paths, Timing timing);

  // Adds output samples first..first+count-1 to `out`.
  void add(Input input, int64_t first, int64_t count, cfloat* out) const;

 private:
  Timing timing_;
  const DelayFilter& filter_;
  std::vector<Tap> taps_;
};

}  // namespace otfsod
