#pragma once

#include "estimate/joint.h"

namespace otfsod {

// An extended Kalman filter that follows the paths through a burst, using each frame's decided
// symbols as its training. How fast the paths may fade, and the phase noise, are learnt as it goes.
class Tracker {
 public:
  Tracker(const FrameShape& shape, int reach) : fit_(shape, reach) {}

  // Takes over a moving fit to the training frame.
  void start(JointEstimator& estimator);

  // Moves on to the next frame.
  void predict();

  // Corrects this frame's paths. Returns whether they moved enough to detect the frame again, after
  // which it may be called again.
  bool correct(const cfloat* received, const cfloat* decided);

  // In the units of the received samples.
  const std::vector<Course>& courses();
  double residual_variance() const { return residual_variance_ / (scale_ * scale_); }

  const ChannelModel& model() const { return model_; }

 private:
  void set_prior(double fading);
  void choose_fading(double noise);

  PathFit fit_;
  ChannelModel model_;
  std::vector<Course> courses_;
  Prior prior_, vague_prior_;
  Eigen::MatrixXd covariance_, predicted_, transition_, product_;
  double scale_ = 1, residual_variance_ = 0;
  double fading_ = 0;  // the variance that a path's gain gains in its second derivative, a frame
  double phase_step_variance_ = 0, earlier_phase_step_variance_ = 0;
  bool corrected_ = false;
};

}  // namespace otfsod
