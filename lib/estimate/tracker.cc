#include "estimate/tracker.h"

#include <algorithm>
#include <utility>

namespace otfsod {
namespace {

constexpr double kLeastFading = 1e-7, kMostFading = 100;

// What any path may do in a frame, as variances, beyond what its parameters foretell.
constexpr double kWander[kParameters] = {1e-8, 1e-8,  1e-9,  1e-8,  1e-8,
                                         1e-8, 1e-10, 1e-10, 1e-10, 1e-10};

// The covariance that white noise in the third derivative gives gain, fade and bend in a frame.
constexpr int kEnvelope[3] = {kGainRe, kFadeRe, kBendRe};
constexpr double kFadingShape[3][3] = {
    {1 / 20., 1 / 8., 1 / 12.}, {1 / 8., 1 / 3., 1 / 4.}, {1 / 12., 1 / 4., 1 / 4.}};

// A frame is detected again if a better channel would remove this share of its residual (0.13 dB).
constexpr double kWorthDetectingAgain = 0.03;

// The radio's filters match the model only this well, as a share of the signal's power.
constexpr double kLeastNoise = 1e-4;

// Writes the real form of "times z" at (row, column).
void set_product(Eigen::MatrixXd& matrix, int row, int column, cdouble z) {
  matrix.block<2, 2>(row, column) << z.real(), -z.imag(), z.imag(), z.real();
}

}  // namespace

void Tracker::start(JointEstimator& estimator) {
  model_ = estimator.model();
  covariance_ = estimator.covariance();
  scale_ = estimator.scale();
  phase_step_variance_ = estimator.phase_step_variance();
  fading_ = kLeastFading;
  corrected_ = false;
  for (PathModel& path : model_.paths) {
    path.pinned.reset();
    path.latest_delay = INFINITY;
  }
}

void Tracker::predict() {
  const int count = model_.path_parameters(), steps = model_.phase_steps.size();
  if (corrected_) {
    fit_.covariance(model_, prior_, std::max(residual_variance_, kLeastNoise), covariance_);
  }
  double common_phase = 0;
  for (double& step : model_.phase_steps) common_phase += std::exchange(step, 0);

  transition_.setIdentity(count, count + steps);
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    PathModel& path = model_.paths[p];
    const int at = p * kParameters;
    const cdouble turn = phasor(path[kDoppler] + path[kRate] / 2) * std::polar(1.0, common_phase);
    constexpr double kShift[3][3] = {{1, 1, 1}, {0, 1, 2}, {0, 0, 1}};
    for (int i = 0; i < 3; ++i) {
      const int row = at + kEnvelope[i];
      cdouble value = 0;
      for (int j = i; j < 3; ++j) {
        value += kShift[i][j] * turn * path.complex_at(kEnvelope[j]);
        set_product(transition_, row, at + kEnvelope[j], kShift[i][j] * turn);
      }
      path.set_complex(kEnvelope[i], value);
      const Eigen::Vector2d per_radian(-value.imag(), value.real());
      transition_.block<2, 1>(row, at + kDoppler) = 2 * kPi * per_radian;
      transition_.block<2, 1>(row, at + kRate) = kPi * per_radian;
      transition_.block(row, count, 2, steps).colwise() = per_radian;
    }
    path[kDoppler] += path[kRate];
    path[kDelay] += path[kDrift];
    transition_(at + kDoppler, at + kRate) = transition_(at + kDelay, at + kDrift) = 1;
  }
  product_.noalias() = transition_ * covariance_;
  predicted_.noalias() = product_ * transition_.transpose();

  prior_.mean.resize(model_.size());
  for (int i = 0; i < model_.size(); ++i) prior_.mean[i] = model_[i];
  earlier_phase_step_variance_ = phase_step_variance_;
  fading_ = std::max(fading_ / 2, kLeastFading);
  set_prior(fading_);
  corrected_ = false;
}

// Sets covariance_ to the prediction's, and prior_ to match.
void Tracker::set_prior(double fading) {
  const int count = model_.path_parameters();
  product_ = predicted_;
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    const int at = p * kParameters;
    // A path in a fade is weak now, but will change as fast as the strong ones.
    const double power = prior_.mean.segment<2>(at).squaredNorm() + 0.3 / model_.paths.size();
    for (int a = 0; a < kParameters; ++a) product_(at + a, at + a) += kWander[a];
    product_(at + kDelay, at + kDelay) += 1e-3 * std::min(fading, 1.0);
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        product_.block<2, 2>(at + kEnvelope[i], at + kEnvelope[j]).diagonal().array() +=
            fading * power * kFadingShape[i][j];
      }
    }
  }
  covariance_.setZero();
  covariance_.topLeftCorner(count, count) = product_;
  prior_.information.setZero(model_.size(), model_.size());
  invert(product_, transition_);
  prior_.information.topLeftCorner(count, count) = transition_;
}

// The least fading under which the frame is explained about as well as with no prediction at all.
void Tracker::choose_fading(double noise) {
  const int steps = model_.phase_steps.size();
  const double step_information = 1 / std::max(phase_step_variance_, kLeastPhaseStepVariance);
  vague_prior_.mean = prior_.mean;
  vague_prior_.information.setIdentity(model_.size(), model_.size());
  vague_prior_.information.diagonal().tail(steps).fill(step_information);
  const double allowed = fit_.plan_step(model_, vague_prior_, noise) + model_.size();
  while (true) {
    prior_.information.diagonal().tail(steps).fill(step_information);
    if (fit_.plan_step(model_, prior_, noise) < allowed || fading_ >= kMostFading) return;
    set_prior(fading_ *= 16);
  }
}

bool Tracker::correct(const cfloat* received, const cfloat* decided) {
  const FrameShape& shape = fit_.match.shape;
  double earliest = 0, latest = 0;
  for (const PathModel& path : model_.paths) {
    earliest = std::min(earliest, path[kDelay]);
    latest = std::max(latest, path[kDelay]);
  }
  const auto samples = [&](double delay) { return std::min<double>(delay, shape.rows); };
  fit_.match.expect_frame(decided);
  fit_.match.receive(received, scale_, samples(latest) + fit_.match.reach,
                     samples(-earliest) + fit_.match.reach);
  fit_.evaluate(model_);
  if (!std::isfinite(fit_.energy())) return false;

  const double noise = std::max(fit_.residual_variance(), kLeastNoise);
  phase_step_variance_ =
      (earlier_phase_step_variance_ + fit_.phase_step_variance(model_, noise)) / 2;
  choose_fading(noise);
  corrected_ = true;
  const double saved = fit_.energy_saved_by_step() / fit_.match.observed();
  if (saved < kWorthDetectingAgain * noise) {
    fit_.take_step(model_);
    residual_variance_ = fit_.residual_variance() - saved;
    return false;
  }
  fit_.refine(model_, prior_, noise, 0.1 * kWorthDetectingAgain * fit_.match.observed(), 3);
  residual_variance_ = fit_.residual_variance();
  return true;
}

const std::vector<Course>& Tracker::courses() {
  courses_ = fit_.courses(model_);
  for (Course& course : courses_) {
    for (cfloat& gain : course.gain) gain /= float(scale_);
  }
  return courses_;
}

}  // namespace otfsod
