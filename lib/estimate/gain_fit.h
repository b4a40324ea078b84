#pragma once

#include "common/path.h"

namespace otfsod {

// The least-squares gains of paths with whole-number delays, from the start of a known frame.
class GainFit {
 public:
  explicit GainFit(int frame_samples) : frame_samples_(frame_samples) {}

  // Sets the gains that minimise, over q < count,
  //   |received[q] - sum of gain * exp(2 pi j doppler (q - delay) / MN) * sent[q - delay]|^2.
  void solve(const cfloat* received, const cfloat* sent, int count, std::vector<Path>& paths);

 private:
  int frame_samples_;
  Buffer<cdouble> columns_, gram_;
};

}  // namespace otfsod
