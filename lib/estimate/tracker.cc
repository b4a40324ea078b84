#include "estimate/tracker.h"

#include <algorithm>
#include <utility>

#include "estimate/fading.h"

namespace otfsod {
namespace {

constexpr double kLeastJolt = 1e-7, kMostJolt = 100;

// What any path may do in a frame, as variances, beyond what its parameters foretell.
constexpr double kWander[kParameters] = {1e-8, 1e-8,  1e-9,  1e-8,  1e-8,
                                         1e-8, 1e-10, 1e-10, 1e-10, 1e-10};

// The covariance that white noise in the third derivative gives gain, fade and bend in a frame.
constexpr int kEnvelope[3] = {kGainRe, kFadeRe, kBendRe};
const Eigen::Matrix3d kJoltShape{
    {1 / 20., 1 / 8., 1 / 12.}, {1 / 8., 1 / 3., 1 / 4.}, {1 / 12., 1 / 4., 1 / 4.}};

constexpr int kFramesRemembered = 8;

// A frame is detected again if a better channel would remove this share of its residual (0.13 dB).
constexpr double kWorthDetectingAgain = 0.03;

// The radio's filters match the model only this well, as a share of the signal's power.
constexpr double kLeastNoise = 1e-4;

// Writes the real form of "times z" at (row, column).
void set_product(Eigen::MatrixXd& matrix, int row, int column, cdouble z) {
  matrix.block<2, 2>(row, column) << z.real(), -z.imag(), z.imag(), z.real();
}

// This many samples fix a few dozen parameters to well under 1 % of the noise power.
constexpr int kEnoughSamples = 8192;

int parts_for(const FrameShape& shape) {
  int parts = 1;
  while (shape.samples() / parts >= 2 * kEnoughSamples && parts < 4 &&
         shape.rows % (2 * parts * 2 * kMaxLanes) == 0) {
    parts *= 2;
  }
  return parts;
}

}  // namespace

Tracker::Tracker(const FrameShape& shape, int reach) : fit_(shape, reach, parts_for(shape)) {}

void Tracker::start(JointEstimator& estimator) {
  model_ = estimator.model();
  covariance_ = estimator.covariance();
  scale_ = estimator.scale();
  phase_step_variance_ = estimator.phase_step_variance();
  jolt_ = kLeastJolt;
  corrected_ = false;
  frames_ = 0;
  fade_power_ = 0;
  powers_.assign(model_.paths.size(), 0);
  for (PathModel& path : model_.paths) {
    path.pinned.reset();
    path.latest_delay = INFINITY;
  }
}

// The root mean square Doppler of the fading, in radians a frame, over the last few frames.
double Tracker::measure_spread() {
  const double kept = 1 - 1.0 / std::min(++frames_, kFramesRemembered);
  double power = 0, fade = 0;
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    const PathModel& path = model_.paths[p];
    const double now = std::norm(path.complex_at(kGainRe));
    power += powers_[p] = kept * powers_[p] + (1 - kept) * now;
    fade += std::norm(path.complex_at(kFadeRe));
  }
  fade_power_ = kept * fade_power_ + (1 - kept) * fade;
  return power > 0 ? std::sqrt(fade_power_ / power) : 0;
}

void Tracker::add_to_envelopes(const Eigen::Matrix3d& unit, Eigen::MatrixXd& covariance) const {
  for (size_t p = 0; p < powers_.size(); ++p) {
    // A path that has been in a fade will change as fast as the strong ones.
    const double power = (powers_[p] + 0.2 / powers_.size()) / 2;
    for (int i = 0; i < 3; ++i) {
      for (int j = 0; j < 3; ++j) {
        covariance.block<2, 2>(p * kParameters + kEnvelope[i], p * kParameters + kEnvelope[j])
            .diagonal()
            .array() += power * unit(i, j);
      }
    }
  }
}

void Tracker::predict() {
  const int count = model_.path_parameters(), steps = model_.phase_steps.size();
  if (corrected_) {
    fit_.covariance(model_, prior_, std::max(residual_variance_, kLeastNoise), covariance_);
  } else if (frames_ > 0) {
    invert(prior_.information, covariance_);
  }
  double common_phase = 0;
  for (double& step : model_.phase_steps) common_phase += std::exchange(step, 0);

  const FadingStep fading(measure_spread());
  transition_.setIdentity(count, count + steps);
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    PathModel& path = model_.paths[p];
    const int at = p * kParameters;
    const cdouble turn = phasor(path[kDoppler] + path[kRate] / 2) * std::polar(1.0, common_phase);
    const PathModel before = path;
    for (int i = 0; i < 3; ++i) {
      const int row = at + kEnvelope[i];
      cdouble value = 0;
      for (int j = 0; j < 3; ++j) {
        value += fading.transition(i, j) * turn * before.complex_at(kEnvelope[j]);
        set_product(transition_, row, at + kEnvelope[j], fading.transition(i, j) * turn);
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
  add_to_envelopes(fading.innovation, predicted_);

  prior_.mean.resize(model_.size());
  for (int i = 0; i < model_.size(); ++i) prior_.mean[i] = model_[i];
  earlier_phase_step_variance_ = phase_step_variance_;
  jolt_ = std::max(jolt_ / 2, kLeastJolt);
  set_prior(jolt_);
  corrected_ = false;
}

void Tracker::set_prior(double jolt) {
  const int count = model_.path_parameters();
  product_ = predicted_;
  add_to_envelopes(jolt * kJoltShape, product_);
  for (int i = 0; i < count; ++i) {
    const int parameter = i % kParameters;
    product_(i, i) += kWander[parameter] + (parameter == kDelay ? 1e-3 * std::min(jolt, 1.0) : 0);
  }
  prior_.information.setZero(model_.size(), model_.size());
  invert(product_, transition_);
  prior_.information.topLeftCorner(count, count) = transition_;
  set_phase_prior(prior_);
}

void Tracker::set_phase_prior(Prior& prior) const {
  prior.information.diagonal()
      .tail(model_.phase_steps.size())
      .fill(1 / std::max(phase_step_variance_, kLeastPhaseStepVariance));
}

// The least jolt under which the frame is explained about as well as with no prediction at all.
void Tracker::choose_jolt(double noise) {
  vague_prior_.mean = prior_.mean;
  vague_prior_.information.setIdentity(model_.size(), model_.size());
  set_phase_prior(vague_prior_);
  set_phase_prior(prior_);
  const double allowed = fit_.plan_step(model_, vague_prior_, noise) + model_.size();
  while (!(fit_.plan_step(model_, prior_, noise) < allowed) && jolt_ < kMostJolt) {
    set_prior(jolt_ *= 16);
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
  choose_jolt(noise);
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
