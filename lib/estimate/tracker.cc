#include "estimate/tracker.h"

#include <algorithm>
#include <utility>

#include "estimate/clusters.h"

namespace otfsod {
namespace {

// Levels of process noise are tried on a ladder. Under the least felt, they are all as good as
// none.
constexpr double kLeastProcessNoise = 1e-7, kLeastFeltProcessNoise = 1e-4, kMostProcessNoise = 4,
                 kProcessNoiseRatio = 8;

constexpr double kTimingProcessNoise = 0.01;  // square samples, for each unit of process_noise

constexpr double kMostNoiseInTiming = 0.01;  // process noise beyond this is fading, not motion

// A path that has been in a fade will change as fast as the strong ones, so each is taken to have
// this share of the mean power more.
constexpr double kFadedPathShare = 0.2;

// What any path may do in a frame, as variances, beyond what its parameters foretell.
constexpr double kProcessNoiseFloor[kFading + 1] = {1e-8, 1e-8, 1e-9, 1e-8, 1e-8, 1e-8, 1e-10};

// Envelopes get more terms after process noise this great, and the most at this spread in radians a
// frame.
constexpr double kFadingProcessNoise = 5e-4, kFastSpread = 1.5;

constexpr int kFramesRemembered = 8;

// A frame is detected again if a better channel would remove this share of its residual (0.13 dB).
constexpr double kWorthDetectingAgain = 0.03;

// Phase noise this great can turn a frame further than a Gauss-Newton step can see.
constexpr double kWildPhaseStepVariance = 0.015;

// An error in the channel, as a share of its power.
constexpr double kLinearError = 0.01;

// The radio's filters match the model only this well, as a share of the signal's power.
constexpr double kLeastNoise = 1e-4;

// Writes the real form of "times z" at (row, column).
void set_product(Eigen::MatrixXd& matrix, int row, int column, cdouble z) {
  matrix.block<2, 2>(row, column) << z.real(), -z.imag(), z.imag(), z.real();
}

// This many samples fix a few dozen parameters to well under 1 % of the noise power.
constexpr int kEnoughSamples = 8192;

// Unless the noise has more than this share of the training frame's power.
constexpr double kNoisyFrame = 0.45;

constexpr double kLeastSoftScale = 0.5;

constexpr int kMostPilotSteps = 6;

int parts_for(const FrameShape& shape) {
  int parts = 1;
  while (shape.samples() / parts >= 2 * kEnoughSamples && parts < 4 &&
         shape.rows % (2 * parts * 2 * kMaxLanes) == 0) {
    parts *= 2;
  }
  return parts;
}

}  // namespace

Tracker::Tracker(const FrameShape& shape, int reach)
    : sampled_fit_(shape, reach, parts_for(shape)), whole_fit_(shape, reach) {}

void Tracker::start(JointEstimator& estimator) {
  model_ = estimator.model();
  covariance_ = estimator.covariance();
  scale_ = estimator.scale();
  phase_step_variance_ = estimator.phase_step_variance();
  process_noise_ = kLeastProcessNoise;
  last_fit_ = nullptr;
  residual_variance_ = estimator.noise_var() * scale_ * scale_;
  frames_ = 0;
  fade_power_ = 0;
  powers_.assign(model_.paths.size(), 0);
  leaders_.clear();
  for (PathModel& path : model_.paths) {
    const Cluster cluster = cluster_around(path, model_);
    leaders_.push_back(cluster.rigid() || model_.terms > 1 ? cluster.leader : leaders_.size());
    path.pinned.reset();
    path.latest_delay = INFINITY;
  }
  for (size_t p = 0; p < leaders_.size(); ++p) fasten_to_leader(p);
}

// Paths of a cluster that were free to move apart would chase its fading, and run together. So
// their spacing is taken as known, which leaves a fit that is linear in their gains.
void Tracker::fasten_to_leader(int p) {
  if (leaders_[p] == p) return;
  model_.paths[p][kDrift] = model_.paths[leaders_[p]][kDrift];
  for (const int timing : {kDelay, kDrift}) {
    const int i = p * model_.per_path() + timing, j = leaders_[p] * model_.per_path() + timing;
    const Eigen::VectorXd column = covariance_.col(i) - covariance_.col(j);
    covariance_.noalias() -=
        column * (column.transpose() / (column[i] - column[j] + kProcessNoiseFloor[timing]));
  }
}

// The root mean square Doppler of the fading, in radians a frame, over the last few frames.
double Tracker::measure_spread() {
  const double kept = 1 - 1.0 / std::min(++frames_, kFramesRemembered);
  double power = 0, fade = 0;
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    const PathModel::Moments moments = model_.paths[p].moments(model_.terms);
    power += powers_[p] = kept * powers_[p] + (1 - kept) * moments.power;
    fade += moments.change;
  }
  fade_power_ = kept * fade_power_ + (1 - kept) * fade;
  return power > 0 ? std::sqrt(fade_power_ / power) : 0;
}

void Tracker::lengthen_envelopes(int terms) {
  if (terms <= model_.terms) return;
  const int before = model_.per_path(), count = model_.path_parameters(), size = model_.size();
  model_.terms = terms;
  std::vector<int> places;
  for (int i = 0; i < count; ++i) places.push_back(i / before * model_.per_path() + i % before);
  for (int i = count; i < size; ++i) places.push_back(i + model_.size() - size);
  product_.setZero(model_.size(), model_.size());
  product_(places, places) = covariance_;
  std::swap(covariance_, product_);
}

void Tracker::add_to_envelopes(const TermMatrix& unit, Eigen::MatrixXd& covariance) const {
  for (size_t p = 0; p < powers_.size(); ++p) {
    const double power = (powers_[p] + kFadedPathShare / powers_.size()) / 2;
    const int at = p * model_.per_path();
    for (int i = 0; i < model_.terms; ++i) {
      for (int j = 0; j < model_.terms; ++j) {
        covariance.block<2, 2>(at + term_place(i), at + term_place(j)).diagonal().array() +=
            power * unit(i, j);
      }
    }
  }
}

void Tracker::predict() {
  if (last_fit_) {
    const double noise = std::max(last_fit_->residual_variance(), kLeastNoise);
    last_fit_->covariance(model_, prior_, noise, covariance_);
  } else if (frames_ > 0) {
    invert(prior_.information, covariance_);
  }
  last_fit_ = nullptr;
  const double spread = measure_spread();
  lengthen_envelopes(kTermCounts[spread > kFastSpread ? 2 : process_noise_ > kFadingProcessNoise]);

  const int count = model_.path_parameters(), steps = model_.phase_steps.size();
  double common_phase = 0;
  for (double& step : model_.phase_steps) common_phase += std::exchange(step, 0);
  const FadingStep fading(spread, model_.terms);
  transition_.setIdentity(count, count + steps);
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    PathModel& path = model_.paths[p];
    const int at = p * model_.per_path();
    const cdouble rotation =
        phasor(path[kDoppler] + path[kRate] / 2) * std::polar(1.0, common_phase);
    const PathModel before = path;
    for (int i = 0; i < model_.terms; ++i) {
      const int row = at + term_place(i);
      cdouble value = 0;
      for (int j = 0; j < model_.terms; ++j) {
        value += fading.transition(i, j) * rotation * before.term(j);
        set_product(transition_, row, at + term_place(j), fading.transition(i, j) * rotation);
      }
      path.set_complex(term_place(i), value);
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
  earlier_process_noise_ = process_noise_;
  set_prior(process_noise_);
}

void Tracker::set_prior(double process_noise) {
  const int count = model_.path_parameters();
  process_noise_ = process_noise;
  product_ = predicted_;
  add_to_envelopes(process_noise * departure_covariance(), product_);
  const int per_path = model_.per_path();
  for (int i = 0; i < count; ++i)
    product_(i, i) += kProcessNoiseFloor[std::min<int>(i % per_path, kFading)];
  for (size_t p = 0; p < leaders_.size(); ++p) {
    for (size_t other = 0; other < leaders_.size(); ++other) {
      if (leaders_[p] != leaders_[other]) continue;
      for (const int timing : {kDelay, kDrift}) {
        product_(p * per_path + timing, other * per_path + timing) +=
            std::min(process_noise, kMostNoiseInTiming) * kTimingProcessNoise;
      }
    }
  }
  prior_.information.setZero(model_.size(), model_.size());
  log_spread_ = invert(product_, transition_);
  prior_.information.topLeftCorner(count, count) = transition_;
  set_phase_prior();
}

void Tracker::set_phase_prior() {
  prior_.information.diagonal()
      .tail(model_.phase_steps.size())
      .fill(1 / std::max(phase_step_variance_, kLeastPhaseStepVariance));
}

// Evaluates the model against what is known of the frame. False if the samples are absurd.
bool Tracker::match(PathFit& fit, const cfloat* received, const cfloat* known, bool is_residual) {
  double earliest = 0, latest = 0;
  for (const PathModel& path : model_.paths) {
    earliest = std::min(earliest, path[kDelay]);
    latest = std::max(latest, path[kDelay]);
  }
  const auto samples = [&](double delay) { return std::min<double>(delay, fit.match.shape.rows); };
  fit.match.expect_frame(known);
  fit.match.receive(received, scale_, samples(latest) + fit.match.reach,
                    samples(-earliest) + fit.match.reach);
  if (is_residual) fit.put_back(model_);
  fit.evaluate(model_);
  last_fit_ = std::isfinite(fit.energy()) ? &fit : nullptr;
  return last_fit_;
}

// Takes the process noise that makes the frame likeliest, and leaves a step planned under it.
void Tracker::choose_process_noise(PathFit& fit, double noise, bool may_fall) {
  const auto negative_log_evidence = [&] {
    const double cost = fit.plan_step(model_, prior_, noise);
    return std::isnan(cost) ? INFINITY : cost + fit.log_certainty() + log_spread_;
  };
  set_phase_prior();
  double best = process_noise_, least = negative_log_evidence();
  const double first = process_noise_;
  const auto behind_best = [&](double process_noise) {
    set_prior(process_noise < kLeastFeltProcessNoise ? kLeastProcessNoise : process_noise);
    const double behind = negative_log_evidence() - least;
    if (behind < -1) std::tie(best, least) = std::pair(process_noise_, least + behind);
    return behind;
  };
  // The likelihood is flat at first, so only a clear fall ends the climb.
  double process_noise = std::max(first * kProcessNoiseRatio, kLeastFeltProcessNoise);
  while (process_noise < kMostProcessNoise && behind_best(process_noise) < 1)
    process_noise *= kProcessNoiseRatio;
  if (best == first && first > kLeastProcessNoise && may_fall) {
    if (behind_best(first / kProcessNoiseRatio) < 0) return;
  }
  set_prior(best);
  fit.plan_step(model_, prior_, noise);
}

void Tracker::follow_pilots(PathFit& fit) {
  if (phase_step_variance_ > kWildPhaseStepVariance) {
    fit.align_phase(model_);
    fit.evaluate(model_);
  }
  const double noise = std::max(fit.residual_variance(), kLeastNoise);
  // Pilots say too little to show that a channel has calmed.
  choose_process_noise(fit, noise, false);
  fit.refine(model_, prior_, noise, 1, kMostPilotSteps);
}

void Tracker::discard_frame() {
  if (frames_ == 0) return;
  for (int i = 0; i < model_.size(); ++i) model_[i] = prior_.mean[i];
  phase_step_variance_ = earlier_phase_step_variance_;
  set_prior(earlier_process_noise_);
  last_fit_ = nullptr;
}

bool Tracker::correct(const cfloat* received, const cfloat* known, Evidence evidence,
                      bool is_residual) {
  const bool plenty = evidence == Evidence::kDecided && residual_variance_ < kNoisyFrame;
  PathFit& fit = plenty ? sampled_fit_ : whole_fit_;
  if (!match(fit, received, known, is_residual)) return false;
  if (evidence == Evidence::kPilots) {
    follow_pilots(fit);
    return true;
  }
  if (evidence == Evidence::kSoft) {
    // A decoder that is too sure would have the paths shrink to suit it. Its symbols shrink
    // instead.
    soft_scale_ = std::clamp(fit.relative_size(model_), kLeastSoftScale, 1 / kLeastSoftScale);
    fit.match.scale_known(soft_scale_);
    fit.evaluate(model_);
  }
  const double noise = std::max(fit.residual_variance(), kLeastNoise);
  phase_step_variance_ =
      (earlier_phase_step_variance_ + fit.phase_step_variance(model_, noise)) / 2;
  choose_process_noise(fit, noise, evidence == Evidence::kDecided);
  const double saved = fit.energy_saved_by_step() / fit.match.observed();
  // A step this small is as good as linear, and needs no second look.
  if (saved < kLinearError) {
    fit.take_step(model_);
    residual_variance_ = std::max(0.0, fit.residual_variance() - saved);
  } else {
    fit.refine(model_, prior_, noise, 0.1 * kWorthDetectingAgain * fit.match.observed(), 3);
    residual_variance_ = fit.residual_variance();
  }
  return noise - residual_variance_ > kWorthDetectingAgain * noise;
}

const std::vector<Trajectory>& Tracker::trajectories() {
  trajectories_ = sampled_fit_.trajectories(model_);
  for (Trajectory& trajectory : trajectories_) {
    for (cfloat& gain : trajectory.gain) gain /= float(scale_);
  }
  return trajectories_;
}

}  // namespace otfsod
