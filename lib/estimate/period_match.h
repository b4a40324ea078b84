#pragma once

#include "estimate/match.h"

namespace otfsod {

// Matches a training frame, whose blocks are all alike and so can share their regressors.
struct PeriodMatch final : Match {
  PeriodMatch(const FrameShape& shape, int reach);

  void expect(const cfloat* period);
  void receive(const cfloat* samples, float scale);  // after leave_out()

  // Choose what evaluate() subtracts from: the frame, or the residual with `trajectories` put back.
  void release_all() { partial = false; }
  void release(const std::vector<Trajectory>& trajectories);

  double evaluate(const std::vector<Trajectory>& trajectories) override;
  void accept_trial() override { std::swap(residual, trial); }

  // Fills `correlations` against the residual as it is.
  void probe(const std::vector<Trajectory>& trajectories);

  int margin;  // before the period in `known`
  bool partial = false;
  SplitRows known, received, base, residual, trial, regressors;
  std::vector<float> regressor_delays;
  std::vector<float> multipliers;  // of each path, in each block of a group
};

}  // namespace otfsod
