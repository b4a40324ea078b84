#pragma once

#include "estimate/tracker.h"
#include "waveform/zak.h"

namespace otfsod {

// One arrival's paths at the symbol rate: estimated from its training frame, then tracked.
class Branch {
 public:
  // A delay in the middle of the frame, a Doppler and a drift.
  using Hint = std::array<double, 3>;

  explicit Branch(const FrameShape& shape);

  // Looks for paths with delays of 0 to `last_delay`, in the blocks of the frame that
  // `options` leaves in. `hints` are paths that the preamble search has seen, the strongest first.
  void estimate_coarsely(const cfloat* received, const cfloat* period,
                         const JointEstimator::Options& options, const std::vector<Hint>& hints);

  // Fits the coarse paths again, to the frame sampled so that `reference` is taken off each.
  void train(const cfloat* received, const Path& reference);

  // Moves on to the next data frame.
  void predict() { tracker_.predict(); }

  // Learns from a frame and the MN time samples `known` to have been sent in it. Returns whether
  // the paths have moved enough for a new equalisation to be better.
  bool update(const cfloat* received, const cfloat* known, Tracker::Evidence evidence,
              bool is_residual = false);

  // The same from the frame's M by N symbols.
  bool update_from_symbols(const cfloat* received, const cfloat* symbols,
                           Tracker::Evidence evidence);

  // Forgets what this frame has taught, because it was damaged.
  void discard_frame() { tracker_.discard_frame(); }

  const TrackerState& state() const { return tracker_.state(); }
  void restore(const TrackerState& state) { tracker_.restore(state); }

  // In the present frame, which at first is the training frame.
  const std::vector<Trajectory>& trajectories() { return tracker_.trajectories(); }
  // As in the training frame, but with the rates and drifts known now.
  std::vector<Path> paths() const;

  // The least and the greatest delay of a path during a frame. The training frame is 0.
  std::pair<double, double> delay_extent(int frame) const;

  // As they are at the start of the present frame.
  std::vector<Path> present_paths() const;

  double training_noise() const { return estimator_.noise_var(); }
  double residual_noise() const {
    return tracker_.residual_variance();
  }  // of the last decided frame
  // Distortion grows with the signal, so a weak training frame does not show all of it.
  double noise() const { return std::max(training_noise(), residual_noise()); }
  bool is_crowded() const { return estimator_.is_crowded(); }
  double error_found() const { return tracker_.error_found(); }
  double phase_error_found() const { return tracker_.phase_error_found(); }
  double soft_scale() const { return tracker_.soft_scale(); }
  const FrameShape& shape() const { return estimator_.shape(); }

 private:
  JointEstimator estimator_;
  JointEstimator::Options options_;
  Tracker tracker_;
  Zak zak_;
  Buffer<cfloat> period_, known_;
  bool is_tracked_ = false;  // the tracker has been given the estimator's paths
};

}  // namespace otfsod
