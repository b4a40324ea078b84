#pragma once

#include "estimate/frame_match.h"

namespace otfsod {

// Matches a data frame of which only a few rows are known. It touches just the samples that their
// echoes reach, and counts the rest as noise.
struct PilotMatch final : Match {
  PilotMatch(const FrameShape& shape, int reach);

  void receive(const DataFrame& frame);  // after leave_out()
  double evaluate(const std::vector<Trajectory>& trajectories) override;

  // The mean over all the samples.
  double known_power() const;

  int margin;  // on each side of the frame in `residual`
  bool is_residual = false, is_first = true;
  std::vector<int> rows;
  std::vector<float> row_powers;
  SplitRows pilots;  // by block
  SplitRows residual;
  std::vector<Trajectory> taken_out;  // of the residual
  SplitRows row_phasors, turned, echoes;
  std::vector<cfloat> row_overlaps;
};

}  // namespace otfsod
