#pragma once

#include "common/matrix.h"
#include "estimate/channel_model.h"
#include "estimate/match.h"

namespace otfsod {

// Turns a model into trajectories for a Match, and the match's results into the slope and curvature
// of the residual's energy in the model's parameters.
struct NormalEquations {
  explicit NormalEquations(const FrameShape& shape);

  const std::vector<Trajectory>& trace(const ChannelModel& model);

  // For the model last traced, which `match` must have evaluated.
  void linearise(const ChannelModel& model, const Match& match);

  // Makes the match's results what they would be with its known signal times `scale`. Returns the
  // rise in the residual's energy.
  double scale_known(float scale, Match& match) const;

  Buffer<double> descent;
  Matrix curvature;  // its upper triangle

  // By block, for a model with phase steps: its energy, and its product with the residual.
  float block_energy(int n) const { return totals.get(0, n).real(); }
  cdouble block_error(int n) const { return totals.get(1, n); }

  FrameShape shape;
  std::vector<Trajectory> trajectories;

  // These have a column for each block.
  Buffer<float> times;        // u
  SplitRows common;           // the common phase
  SplitRows carriers, gains;  // of each path, without and with its gain
  SplitRows weights;          // what multiplies a regressor or slope in each derivative
  SplitRows model_overlaps;   // of each regressor and slope with the whole model
  SplitRows totals;
  Buffer<float> seen;  // the known signal's amplitude, or 0 if it is left out
  Buffer<float> by_block;

  SplitRows weights_by_block, spread_overlaps;  // these have a column for each parameter
  Buffer<float> step_shares;                    // kPhaseSteps for each block
};

}  // namespace otfsod
