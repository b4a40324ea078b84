#pragma once

#include "estimate/fading.h"
#include "estimate/joint.h"
#include "estimate/pilot_match.h"

namespace otfsod {

// An iterated extended Kalman filter that follows one branch's paths through a burst.
//
// The state is a ChannelModel: for each path its gain (or fading envelope), Doppler, delay and
// their rates, and the steps of a phase that is common to all. For each frame:
//   predict()  moves the state on by a frame, and its covariance with it;
//   correct()  takes the frame's symbols as training, and makes the Gauss-Newton step that
//              balances the residual against the prediction (PathFit). It may be repeated as the
//              symbols improve, always from the same prediction.
// The process noise is not known, so each correction tries a ladder of levels and takes the one
// with the least negative log evidence; a large model that is calm does so less often. The phase
// noise and the fading's spread are measured too.
class Tracker {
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

  // In the units of the received samples.
  const std::vector<Trajectory>& trajectories();
  double residual_variance() const { return residual_variance_ / (scale_ * scale_); }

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

  // The prediction, with one level of process noise added.
  struct Forecast {
    Prior prior;
    double process_noise = 0;  // the variance of a change in the gains that nothing else foretells
    double log_spread = 0;     // half the log determinant of its covariance
  };

  // When the ladder was last tried for one kind of evidence, if the level stayed.
  struct Calm {
    double surprise = 0;  // the fall in cost that the step promised then
    int rests = 0;        // corrections for which the ladder may yet be left alone
  };

  void fasten_to_leader(int p);
  double measure_spread();
  void lengthen_envelopes(int terms);
  void add_to_envelopes(const TermMatrix& unit, Matrix& covariance) const;
  void advance(const FadingStep& fading);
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
  bool is_corrected_ = false;  // in this frame
  bool has_prior_ = false;     // which a frame that goes untracked does not need
  double planned_noise_ = 0;
  ChannelModel model_;
  std::vector<Trajectory> trajectories_;
  Forecast forecast_, other_forecast_;
  Calm calm_[3];
  Matrix covariance_, predicted_, product_;
  Cholesky spread_;
  // Transposed, for each path: what its own parameters, and then the phase steps' sum, become.
  std::vector<Matrix> transitions_;
  Buffer<double> row_;
  double scale_ = 1, soft_scale_ = 1, residual_variance_ = 0, error_found_ = 0,
         phase_error_found_ = 0;
  int frames_ = 0;
  std::vector<double> powers_;
  std::vector<int> leaders_;  // the path that each one moves with
  double fade_power_ = 0;
  // Log likelihoods: of this frame's level of process noise against the lower one tried, and their
  // sum since the level has been high.
  double level_evidence_ = 0, fading_evidence_ = 0;
  double earlier_process_noise_ = 0;
  double phase_step_variance_ = 0, earlier_phase_step_variance_ = 0;
};

}  // namespace otfsod
