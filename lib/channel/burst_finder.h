#pragma once

#include <cstdint>
#include <vector>

#include "common/types.h"

namespace otfsod {

// Finds the samples that end a silence of at least `gap` exact zeros, or the stream's first one.
class BurstFinder {
 public:
  explicit BurstFinder(int64_t gap) : gap_(gap), zeros_(gap) {}

  // Indices into `samples`, the next part of the stream.
  std::vector<int64_t> find(const cfloat* samples, int64_t count) {
    std::vector<int64_t> starts;
    int64_t zeros = zeros_;
    for (int64_t i = 0; i < count; ++i) {
      if (samples[i] == 0.f) {
        ++zeros;
        continue;
      }
      if (zeros >= gap_) starts.push_back(i);
      zeros = 0;
      // No silence fits between two sounding samples that are a gap apart.
      while (i + gap_ < count && samples[i + gap_] != 0.f) i += gap_;
    }
    zeros_ = zeros;
    return starts;
  }

 private:
  int64_t gap_, zeros_;
};

}  // namespace otfsod
