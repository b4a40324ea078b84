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

// This many samples fix a few dozen parameters to well under 1 % of the noise power.
constexpr int kEnoughSamples = 8192;

// Unless the noise has more than this share of the training frame's power.
constexpr double kNoisyFrame = 0.45;

// A covariance that took the noise to be greater by this share is not worth working out again.
constexpr double kSameNoise = 0.1;

constexpr double kLeastSoftScale = 0.5;

constexpr int kMostPilotSteps = 6;

// kLinearError for pilots, whose own noise is far more than a linear step leaves.
constexpr double kLinearPilotError = 0.05;

// A level of process noise that has stayed is kept for this many corrections more, unless one of
// them surprises this many times as much.
constexpr int kRests = 2;
constexpr double kSurprise = 1.5;

// Up to this many parameters, trying the ladder costs little beside looking at the samples.
constexpr int kSmallModel = 64;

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
    : sampled_match_(shape, reach, parts_for(shape)),
      whole_match_(shape, reach, 1),
      pilot_match_(shape, reach),
      fit_(shape) {}

void Tracker::start(JointEstimator& estimator) {
  model_ = estimator.model();
  covariance_ = estimator.covariance();
  scale_ = estimator.scale();
  phase_step_variance_ = estimator.phase_step_variance();
  forecast_.process_noise = kLeastProcessNoise;
  is_corrected_ = false;
  for (Calm& calm : calm_) calm = {};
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
    row_.assign(covariance_.row(i), covariance_.row(i) + model_.size());
    add_scaled(-1, covariance_.row(j), model_.size(), row_.data());
    condition(row_.data(), row_[i] - row_[j] + kProcessNoiseFloor[timing], covariance_);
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
  const auto place = [&](int i) {
    return i < count ? i / before * model_.per_path() + i % before : i + model_.size() - size;
  };
  product_.set_zero(model_.size(), model_.size());
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j) product_(place(i), place(j)) = covariance_(i, j);
  }
  std::swap(covariance_, product_);
}

void Tracker::add_to_envelopes(const TermMatrix& unit, Matrix& covariance) const {
  for (size_t p = 0; p < powers_.size(); ++p) {
    const double power = (powers_[p] + kFadedPathShare / powers_.size()) / 2;
    const int at = p * model_.per_path();
    for (int i = 0; i < model_.terms; ++i) {
      for (int j = 0; j < model_.terms; ++j) {
        for (const int part : {at, at + 1}) {
          covariance(part + term_place(i), part + term_place(j)) += power * unit(i, j);
        }
      }
    }
  }
}

// Moves the model on by a frame, and notes the derivatives of that in transitions_.
void Tracker::advance(const FadingStep& fading) {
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
    const PathModel before = path;
    for (int i = 0; i < model_.terms; ++i) {
      const auto depends = [&](int parameter, cdouble derivative) {
        transition(parameter, term_place(i)) = derivative.real();
        transition(parameter, term_place(i) + 1) = derivative.imag();
      };
      const cdouble quarter_turn(0, 1);
      cdouble value = 0;
      for (int j = 0; j < model_.terms; ++j) {
        const cdouble factor = fading.transition(i, j) * rotation;
        value += factor * before.term(j);
        depends(term_place(j), factor);
        depends(term_place(j) + 1, quarter_turn * factor);
      }
      path.set_complex(term_place(i), value);
      depends(kDoppler, 2 * kPi * quarter_turn * value);
      depends(kRate, kPi * quarter_turn * value);
      depends(per_path, quarter_turn * value);
    }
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
    spread_.matrix() = forecast_.prior.information;
    spread_.factor();
    spread_.invert(covariance_);
  }
  is_corrected_ = false;
  const double spread = measure_spread();
  const bool fades = forecast_.process_noise > kFadingProcessNoise;
  lengthen_envelopes(kTermCounts[spread > kFastSpread ? 2 : fades]);

  const FadingStep fading(spread, model_.terms);
  advance(fading);
  apply_transition(covariance_, product_);
  covariance_.set_transposed(product_);
  apply_transition(covariance_, predicted_);
  add_to_envelopes(fading.innovation, predicted_);

  forecast_.prior.mean.resize(model_.size());
  for (int i = 0; i < model_.size(); ++i) forecast_.prior.mean[i] = model_[i];
  other_forecast_.prior.mean = forecast_.prior.mean;
  earlier_phase_step_variance_ = phase_step_variance_;
  set_prior(earlier_process_noise_ = forecast_.process_noise);
}

void Tracker::set_prior(double process_noise) {
  const int count = model_.path_parameters(), size = model_.size(), per_path = model_.per_path();
  // The phase steps stand apart, with a variance of 1 until the end.
  Matrix& covariance = spread_.matrix();
  covariance.resize(size, size);
  for (int i = 0; i < size; ++i) {
    double* const row = covariance.row(i);
    if (i < count) std::copy(predicted_.row(i) + i, predicted_.row(i) + count, row + i);
    std::fill(row + std::max(i, count), row + size, 0.0);
    row[i] += i < count ? kProcessNoiseFloor[std::min<int>(i % per_path, kFading)] : 1;
  }
  add_to_envelopes(process_noise * departure_covariance(), covariance);
  for (size_t p = 0; p < leaders_.size(); ++p) {
    for (size_t other = p; other < leaders_.size(); ++other) {
      if (leaders_[p] != leaders_[other]) continue;
      for (const int timing : {kDelay, kDrift}) {
        covariance(p * per_path + timing, other * per_path + timing) +=
            std::min(process_noise, kMostNoiseInTiming) * kTimingProcessNoise;
      }
    }
  }
  spread_.factor();
  spread_.invert(forecast_.prior.information);
  forecast_.prior.expect_phase_steps(model_, phase_step_variance_);
  forecast_.process_noise = process_noise;
  forecast_.log_spread = spread_.half_log_determinant();
}

// Evaluates the model against what is known of the frame. False if the samples are absurd.
template <class DataMatch>
bool Tracker::evaluate(DataMatch& match, const DataFrame& frame) {
  double earliest = 0, latest = 0;
  for (const PathModel& path : model_.paths) {
    earliest = std::min(earliest, path[kDelay]);
    latest = std::max(latest, path[kDelay]);
  }
  const auto samples = [&](double delay) { return std::min<double>(delay, match.shape.rows); };
  match.leave_out(samples(latest) + match.reach, samples(-earliest) + match.reach);
  match.receive(frame);
  fit_.use(match);
  fit_.evaluate(model_);
  return is_corrected_ = std::isfinite(fit_.energy());
}

// Takes the process noise that makes the frame likeliest, and leaves a step planned under it.
// Returns what planning that step did.
double Tracker::choose_process_noise(double noise, Evidence evidence) {
  planned_noise_ = noise;
  forecast_.prior.expect_phase_steps(model_, phase_step_variance_);
  double planned = fit_.plan_step(model_, forecast_.prior, noise);
  Calm& calm = calm_[int(evidence)];
  const double surprise = std::abs(planned);
  if (calm.rests-- > 0 && surprise < kSurprise * calm.surprise) return planned;

  const auto negative_log_evidence = [&](double cost) {
    return std::isnan(cost) ? INFINITY : cost + fit_.log_certainty() + forecast_.log_spread;
  };
  const auto exchange = [&] {
    std::swap(forecast_, other_forecast_);
    fit_.swap_plans();
  };
  double least = negative_log_evidence(planned);
  // Keeps the level if it is better than the best by `margin`. Returns how far behind it was.
  const auto try_level = [&](double process_noise, double margin) {
    exchange();
    set_prior(process_noise < kLeastFeltProcessNoise ? kLeastProcessNoise : process_noise);
    const double cost = fit_.plan_step(model_, forecast_.prior, noise);
    const double value = negative_log_evidence(cost), behind = value - least;
    if (behind < -margin) {
      std::tie(least, planned) = std::pair(value, cost);
    } else {
      exchange();
    }
    return behind;
  };
  const double first = forecast_.process_noise;
  // The likelihood is flat at first, so only a clear fall ends the climb.
  double process_noise = std::max(first * kProcessNoiseRatio, kLeastFeltProcessNoise);
  while (process_noise < kMostProcessNoise && try_level(process_noise, 1) < 1) {
    process_noise *= kProcessNoiseRatio;
  }
  // Pilots and soft symbols say too little to show that a channel has calmed.
  if (forecast_.process_noise == first && first > kLeastProcessNoise &&
      evidence == Evidence::kDecided) {
    try_level(first / kProcessNoiseRatio, 0);
  }
  const bool may_rest = forecast_.process_noise == first && model_.size() > kSmallModel;
  calm = {surprise, may_rest ? kRests : 0};
  return planned;
}

void Tracker::follow_pilots() {
  if (phase_step_variance_ > kWildPhaseStepVariance) {
    fit_.align_phase(model_);
    fit_.evaluate(model_);
  }
  const double noise = std::max(fit_.residual_variance(), kLeastNoise);
  const double planned = choose_process_noise(noise, Evidence::kPilots);
  const double saved = fit_.energy_saved_by_step() / fit_.observed();
  if (std::abs(saved) < kLinearPilotError * pilot_match_.known_power() * signal_power()) {
    fit_.take_step(model_);
  } else {
    fit_.refine(model_, forecast_.prior, noise, 1, kMostPilotSteps, planned);
  }
}

double Tracker::signal_power() const {
  double power = 0;
  for (const PathModel& path : model_.paths) power += path.moments(model_.terms).power;
  return std::min(power, 1.0);
}

void Tracker::discard_frame() {
  if (frames_ == 0) return;
  for (int i = 0; i < model_.size(); ++i) model_[i] = forecast_.prior.mean[i];
  phase_step_variance_ = earlier_phase_step_variance_;
  set_prior(earlier_process_noise_);
  is_corrected_ = false;
  for (Calm& calm : calm_) calm = {};
}

bool Tracker::correct(const cfloat* received, const cfloat* known, Evidence evidence,
                      bool is_residual) {
  const DataFrame frame{received, known, float(scale_), is_residual};
  if (evidence == Evidence::kPilots) {
    if (evaluate(pilot_match_, frame)) follow_pilots();
    return is_corrected_;
  }
  const bool plenty = evidence == Evidence::kDecided && residual_variance_ < kNoisyFrame;
  FrameMatch& match = plenty ? sampled_match_ : whole_match_;
  if (!evaluate(match, frame)) return false;
  if (evidence == Evidence::kSoft) {
    // A decoder that is too sure would have the paths shrink to suit it. Its symbols shrink
    // instead.
    soft_scale_ = std::clamp(fit_.relative_size(model_), kLeastSoftScale, 1 / kLeastSoftScale);
    fit_.scale_known(model_, match.known_scale = soft_scale_);
  }
  const double noise = std::max(fit_.residual_variance(), kLeastNoise);
  phase_step_variance_ =
      (earlier_phase_step_variance_ + fit_.phase_step_variance(model_, noise)) / 2;
  const double planned = choose_process_noise(noise, evidence);
  const double saved = fit_.energy_saved_by_step() / fit_.observed();
  // A step this small is as good as linear, and needs no second look.
  if (saved < kLinearError) {
    fit_.take_step(model_);
    residual_variance_ = std::max(0.0, fit_.residual_variance() - saved);
  } else {
    const double tolerance = 0.1 * kWorthDetectingAgain * fit_.observed();
    fit_.refine(model_, forecast_.prior, noise, tolerance, 3, planned);
    residual_variance_ = fit_.residual_variance();
  }
  return noise - residual_variance_ > kWorthDetectingAgain * noise;
}

const std::vector<Trajectory>& Tracker::trajectories() {
  trajectories_ = fit_.trajectories(model_);
  for (Trajectory& trajectory : trajectories_) {
    for (cfloat& gain : trajectory.gain) gain /= float(scale_);
  }
  return trajectories_;
}

}  // namespace otfsod
