// The tracker's first half: carrying the model and its covariance from one frame to the next.
#include <algorithm>
#include <utility>

#include "estimate/clusters.h"
#include "estimate/tracker.h"

namespace otfsod {
namespace {

constexpr double kTimingProcessNoise = 0.01;  // square samples, for each unit of process_noise

constexpr double kMostNoiseInTiming = 0.01;  // process noise beyond this is fading, not motion

// A path that has been in a fade will change as fast as the strong ones, so each is taken to have
// this share of the mean power more.
constexpr double kFadedPathShare = 0.2;

// What any path may do in a frame, as variances, beyond what its parameters predict.
constexpr double kProcessNoiseFloor[kParameters] = {1e-8, 1e-8, 1e-9, 1e-8, 1e-8, 1e-8};

// The variance of a frame's mean gain, for each unit of process noise: that of an integrated random
// walk which begins with the frame.
constexpr double kGainProcessNoise = 0.05;

// The mean of x^4 / 4 is 0.75 for a Gaussian angle of unit variance. This allows for its long tail.
constexpr double kCurvature = 3;

constexpr int kFramesRemembered = 8;

// A covariance that took the noise to be greater by this share is not worth working out again.
constexpr double kSameNoise = 0.1;

}  // namespace

void Tracker::start(JointEstimator& estimator) {
  model_ = estimator.model();
  covariance_ = estimator.covariance();
  scale_ = estimator.scale();
  phase_step_variance_ = estimator.phase_step_variance();
  forecast_.process_noise = kLeastProcessNoise;
  is_corrected_ = false;
  for (LevelSearch& search : searches_) search = {};
  decided_variance_ = residual_variance_ = estimator.noise_var() * scale_ * scale_;
  frames_ = 0;
  powers_.assign(model_.paths.size(), 0);
  leaders_.clear();
  for (PathModel& path : model_.paths) {
    const Cluster cluster = cluster_around(path, model_);
    leaders_.push_back(cluster.rigid() ? cluster.leader : leaders_.size());
    path.pinned.reset();
    path.latest_delay = INFINITY;
  }
  for (size_t p = 0; p < leaders_.size(); ++p) fasten_to_leader(p);
}

// Paths of a cluster that were free to move apart would chase its errors, and run together. So
// their spacing is taken as known, which leaves a fit that is linear in their gains.
void Tracker::fasten_to_leader(int p) {
  if (leaders_[p] == p) return;
  model_.paths[p][kDrift] = model_.paths[leaders_[p]][kDrift];
  for (const int timing : {kDelay, kDrift}) {
    const int i = p * model_.per_path() + timing, j = leaders_[p] * model_.per_path() + timing;
    row_.assign(covariance_.row(i), covariance_.row(i) + model_.size());
    add_scaled(-1, covariance_.row(j), model_.size(), row_.data());
    condition(row_.data(), row_[i] - row_[j] + kProcessNoiseFloor[timing], covariance_);
  }
}

// Moves the model on by a frame, and notes the derivatives of that in transitions_.
void Tracker::advance() {
  const int per_path = model_.per_path();
  double common_phase = 0;
  for (double& step : model_.phase_steps) common_phase += std::exchange(step, 0);
  transitions_.resize(std::max(transitions_.size(), model_.paths.size()));
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    PathModel& path = model_.paths[p];
    Matrix& transition = transitions_[p];
    transition.set_zero(per_path + 1, per_path);
    const cdouble rotation =
        phasor(path[kDoppler] + path[kRate] / 2) * std::polar(1.0, common_phase);
    const auto depends = [&](int parameter, cdouble derivative) {
      transition(parameter, kGainRe) = derivative.real();
      transition(parameter, kGainIm) = derivative.imag();
    };
    const cdouble quarter_turn(0, 1), gain = rotation * path.gain();
    path.set_gain(gain);
    depends(kGainRe, rotation);
    depends(kGainIm, quarter_turn * rotation);
    depends(kDoppler, 2 * kPi * quarter_turn * gain);
    depends(kRate, kPi * quarter_turn * gain);
    depends(per_path, quarter_turn * gain);
    path[kDoppler] += path[kRate];
    path[kDelay] += path[kDrift];
    for (const int kept : {kDoppler, kDelay, kRate, kDrift}) transition(kept, kept) = 1;
    transition(kRate, kDoppler) = transition(kDrift, kDelay) = 1;
  }
}

// out = transition * in. No path depends on another, so most of the transition is never written.
void Tracker::apply_transition(const Matrix& in, Matrix& out) {
  const int per_path = model_.per_path(), count = model_.path_parameters();
  row_.assign(in.stride(), 0);
  for (int i = count; i < in.rows(); ++i) add_scaled(1, in.row(i), in.columns(), row_.data());
  out.resize(count, in.columns());
  const double* rows[kParameters + 1];
  rows[per_path] = row_.data();
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    for (int i = 0; i < per_path; ++i) rows[i] = in.row(p * per_path + i);
    combine_rows(transitions_[p], rows, p * per_path, out);
  }
}

void Tracker::predict() {
  if (is_corrected_) {
    const double noise = std::max(fit_.residual_variance(), kLeastNoise);
    if (noise < (1 - kSameNoise) * planned_noise_ || !fit_.planned_covariance(covariance_)) {
      fit_.covariance(model_, forecast_.prior, noise, covariance_);
    }
  } else if (frames_ > 0) {
    add_process_noise(forecast_.process_noise, covariance_);
    for (int i = 0; i < model_.size(); ++i) {
      for (int j = 0; j < i; ++j) covariance_(i, j) = covariance_(j, i);
    }
    for (int i = model_.path_parameters(); i < model_.size(); ++i) {
      covariance_(i, i) = std::max(phase_step_variance_, kLeastPhaseStepVariance);
    }
  }
  is_corrected_ = false;
  const double kept = 1 - 1.0 / std::min(++frames_, kFramesRemembered);
  for (size_t p = 0; p < powers_.size(); ++p) {
    powers_[p] = kept * powers_[p] + (1 - kept) * model_.paths[p].power();
  }
  advance();
  apply_transition(covariance_, product_);
  covariance_.set_transposed(product_);
  apply_transition(covariance_, predicted_);

  forecast_.prior.mean.resize(model_.size());
  for (int i = 0; i < model_.size(); ++i) forecast_.prior.mean[i] = model_[i];
  other_forecast_.prior.mean = forecast_.prior.mean;
  earlier_phase_step_variance_ = phase_step_variance_;
  earlier_residual_variance_ = residual_variance_;
  earlier_decided_variance_ = decided_variance_;
  earlier_process_noise_ = forecast_.process_noise;
  has_prior_ = false;
}

// A gain that is out by an angle x lies x^2 / 2 inside the tangent to which a linear prediction
// keeps it. After some frames untracked, that would pass for fading.
void Tracker::allow_for_curvature(int p, Matrix& covariance) const {
  const int re = p * model_.per_path() + kGainRe, im = re + 1;
  const double x = forecast_.prior.mean[re], y = forecast_.prior.mean[im], power = x * x + y * y;
  if (!(power > 0)) return;
  const double across =
      y * y * covariance(re, re) - 2 * x * y * covariance(re, im) + x * x * covariance(im, im);
  const double angle_variance = std::min(across / (power * power), 1.0);
  for (const int part : {re, im}) {
    covariance(part, part) += kCurvature * power * angle_variance * angle_variance;
  }
}

// The prediction's covariance, in the upper triangle. The phase steps have a variance of 1.
void Tracker::add_process_noise(double process_noise, Matrix& covariance) const {
  const int count = model_.path_parameters(), size = model_.size(), per_path = model_.per_path();
  covariance.set_zero(size, size);
  for (int i = 0; i < size; ++i) {
    double* const row = covariance.row(i);
    if (i < count) std::copy(predicted_.row(i) + i, predicted_.row(i) + count, row + i);
    row[i] += i < count ? kProcessNoiseFloor[i % per_path] : 1;
  }
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    allow_for_curvature(p, covariance);
    const double power = powers_[p] + kFadedPathShare / powers_.size();
    for (const size_t i : {p * per_path + kGainRe, p * per_path + kGainIm}) {
      covariance(i, i) += process_noise * kGainProcessNoise * power / 2;
    }
  }
  for (size_t p = 0; p < leaders_.size(); ++p) {
    for (size_t other = p; other < leaders_.size(); ++other) {
      if (leaders_[p] != leaders_[other]) continue;
      for (const int timing : {kDelay, kDrift}) {
        covariance(p * per_path + timing, other * per_path + timing) +=
            std::min(process_noise, kMostNoiseInTiming) * kTimingProcessNoise;
      }
    }
  }
}

void Tracker::set_prior(double process_noise) {
  has_prior_ = true;
  add_process_noise(process_noise, spread_.matrix());
  spread_.factor();
  spread_.invert(forecast_.prior.information);
  forecast_.prior.expect_phase_steps(model_, phase_step_variance_);
  forecast_.process_noise = process_noise;
  forecast_.log_spread = spread_.half_log_determinant();
}

}  // namespace otfsod
