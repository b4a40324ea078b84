#pragma once

#include "estimate/match.h"

namespace otfsod {

// A data frame, and the MN samples known to have been sent in it, with silence around them. Neither
// is copied. A residual has had the paths that are evaluated first taken out.
struct DataFrame {
  const cfloat* received = nullptr;
  const cfloat* known = nullptr;
  float scale = 1;  // for the received samples
  bool is_residual = false;
};

// Matches a data frame whose symbols are all known. To be faster, it may cut the blocks into
// `parts` parts of whole vectors, and look at one of each.
struct FrameMatch final : Match {
  FrameMatch(const FrameShape& shape, int reach, int parts);

  void receive(const DataFrame& frame);  // after leave_out()
  double evaluate(const std::vector<Trajectory>& trajectories) override;

  int length;                    // of a part
  std::vector<int> part_starts;  // by block
  DataFrame frame;
  float known_scale = 1;
  bool is_first = true;
  std::vector<Trajectory> taken_out;  // of a residual
  SplitRows taken_out_phasors;
  SplitRows known, residual, regressors;  // for one part
};

}  // namespace otfsod
