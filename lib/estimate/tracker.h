#pragma once

#include "estimate/joint.h"
#include "estimate/pilot_match.h"

namespace otfsod {

// All that a Tracker knows, without its scratch memory.
struct TrackerState {
  // The prediction, with one level of process noise added.
  struct Forecast {
    Prior prior;
    double process_noise = 0;  // the variance of a change in the gains that nothing else predicts
    double log_spread = 0;     // half the log determinant of its covariance
  };

  // For one kind of evidence, when the levels were last tried and the present one stayed.
  struct LevelSearch {
    double promised_fall = 0;  // in cost, by the step that was planned then
    int skips = 0;             // corrections for which the levels need not be tried
  };

  bool is_corrected_ = false;  // in this frame
  bool has_prior_ = false;     // which a frame that goes untracked does not need
  double planned_noise_ = 0;
  ChannelModel model_;
  Forecast forecast_, other_forecast_;
  LevelSearch searches_[3];
  Matrix covariance_, predicted_;
  double scale_ = 1, soft_scale_ = 1, error_found_ = 0, phase_error_found_ = 0;
  double residual_variance_ = 0, earlier_residual_variance_ = 0;
  double decided_variance_ = 0, earlier_decided_variance_ = 0;
  int frames_ = 0;
  std::vector<double> powers_;
  std::vector<int> leaders_;  // the path that each one moves with
  double earlier_process_noise_ = 0;
  double phase_step_variance_ = 0, earlier_phase_step_variance_ = 0;
};

// An iterated extended Kalman filter that follows one branch's paths through a burst.
//
// The state is a ChannelModel: for each path its gain, Doppler, delay and
// their rates, and the steps of a phase that is common to all. For each frame:
//   predict()  moves the state on by a frame, and its covariance with it;
//   correct()  takes the frame's symbols as training, and makes the Gauss-Newton step that
//              balances the residual against the prediction (PathFit). It may be repeated as the
//              symbols improve, always from the same prediction.
// The process noise is not known, so each correction tries several levels and takes the one
// with the least negative log evidence; a large, steady model does so less often. The phase
// noise is measured too.
class Tracker : private TrackerState {
 public:
  Tracker(const FrameShape& shape, int reach);

  // Takes over a moving fit to the training frame.
  void start(JointEstimator& estimator);

  // Moves on to the next frame.
  void predict();

  // What is known of a frame: its pilots, a decoder's soft symbols, or all its symbols. The rest
  // counts as noise.
  enum class Evidence { kPilots, kSoft, kDecided };

  // Corrects this frame's paths. Returns whether they moved enough to detect the frame again, after
  // which it may be called again. A residual has had the paths, as they stand, taken out.
  bool correct(const cfloat* received, const cfloat* known, Evidence evidence, bool is_residual);

  // Goes back to the prediction.
  void discard_frame();

  // For looking ahead. Restoring a state goes back to the prediction of its frame.
  const TrackerState& state() const { return *this; }
  void restore(const TrackerState& state) {
    static_cast<TrackerState&>(*this) = state;
    discard_frame();
  }
  int frames() const { return frames_; }  // data frames begun

  // In the units of the received samples.
  const std::vector<Trajectory>& trajectories();
  // The noise that was left by the last frame to be tracked as decided.
  double residual_variance() const { return decided_variance_ / (scale_ * scale_); }

  // The error that the last correction found in the paths, as a share of their power: in all, and
  // the part that was a common phase.
  double error_found() const { return error_found_; }
  double phase_error_found() const { return phase_error_found_; }

  // What the last soft symbols had to be multiplied by.
  double soft_scale() const { return soft_scale_; }

  const ChannelModel& model() const { return model_; }

 private:
  // The radio's filters match the model only this well, as a share of the signal's power.
  static constexpr double kLeastNoise = 1e-4;
  static constexpr double kLeastProcessNoise = 1e-7;

  void fasten_to_leader(int p);
  void advance();
  void apply_transition(const Matrix& in, Matrix& out);
  void allow_for_curvature(int p, Matrix& covariance) const;
  void add_process_noise(double process_noise, Matrix& covariance) const;
  void set_prior(double process_noise);
  template <class DataMatch>
  bool evaluate(DataMatch& match, const DataFrame& frame);
  double choose_process_noise(double noise, Evidence evidence);
  void follow_pilots();
  double signal_power() const;

  FrameMatch sampled_match_, whole_match_;
  PilotMatch pilot_match_;
  PathFit fit_;
  std::vector<Trajectory> trajectories_;
  Matrix product_;
  Cholesky spread_;
  // Transposed, for each path: what its own parameters, and then the phase steps' sum, become.
  std::vector<Matrix> transitions_;
  Buffer<double> row_;
};

}  // namespace otfsod
