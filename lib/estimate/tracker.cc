#include "estimate/tracker.h"

#include <algorithm>
#include <utility>

namespace otfsod {
namespace {

// Levels of process noise are tried on a ladder. Under the least felt, they are all as good as
// none.
constexpr double kLeastFeltProcessNoise = 1e-4, kMostProcessNoise = 4, kProcessNoiseRatio = 8;

// A frame is detected again if a better channel would remove this share of its residual (0.13 dB).
constexpr double kWorthDetectingAgain = 0.03;

// Phase noise this great can turn a frame further than a Gauss-Newton step can see.
constexpr double kWildPhaseStepVariance = 0.015;

// An error in the channel, as a share of its power. At 0.03, phase noise is predicted 0.3 dB worse.
constexpr double kLinearError = 0.01;

// This many samples fix a few dozen parameters to well under 1 % of the noise power.
constexpr int kEnoughSamples = 8192;

// Unless the noise has more than this share of the training frame's power.
constexpr double kNoisyFrame = 0.45;

constexpr double kLeastSoftScale = 0.5;

constexpr int kMostPilotSteps = 6;

// kLinearError for pilots, whose own noise is far more than a linear step leaves.
constexpr double kLinearPilotError = 0.05;

// What pilots must gain in log evidence for each rung climbed. They are noisy enough to favour a
// high one by chance, and the gains that would follow them are ruin for 64-QAM.
constexpr double kPilotsPricePerRung = 1;

// A level of process noise that has stayed is kept for this many corrections more, unless one of
// them promises this many times the fall in cost.
constexpr int kSkips = 2;
constexpr double kGreaterFall = 1.5;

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
  LevelSearch& search = searches_[int(evidence)];
  const double promised_fall = std::abs(planned);
  if (search.skips-- > 0 && promised_fall < kGreaterFall * search.promised_fall) return planned;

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
  for (double margin = 1; process_noise < kMostProcessNoise; process_noise *= kProcessNoiseRatio) {
    if (evidence == Evidence::kPilots) margin += kPilotsPricePerRung;
    const double behind = try_level(process_noise, margin);
    if (behind >= 1) break;
    if (behind < -margin) margin = 1;
  }
  // Pilots and soft symbols say too little to show that a channel has become steadier.
  if (forecast_.process_noise == first && first > kLeastProcessNoise &&
      evidence == Evidence::kDecided) {
    try_level(first / kProcessNoiseRatio, 0);
  }
  const bool may_skip = forecast_.process_noise == first && model_.size() > kSmallModel;
  search = {promised_fall, may_skip ? kSkips : 0};
  return planned;
}

void Tracker::follow_pilots() {
  if (phase_step_variance_ > kWildPhaseStepVariance) {
    fit_.align_phase(model_);
    fit_.evaluate(model_);
  }
  const double noise = std::max(fit_.residual_variance(), kLeastNoise);
  const double planned = choose_process_noise(noise, Evidence::kPilots);
  const double linear = kLinearPilotError * pilot_match_.known_power() * signal_power();
  fit_.refine(model_, forecast_.prior, noise,
              {1, kMostPilotSteps, linear * fit_.observed() / noise}, planned);
}

double Tracker::signal_power() const {
  double power = 0;
  for (const PathModel& path : model_.paths) power += path.power();
  return std::min(power, 1.0);
}

void Tracker::discard_frame() {
  if (frames_ == 0) return;
  for (int i = 0; i < model_.size(); ++i) model_[i] = forecast_.prior.mean[i];
  phase_step_variance_ = earlier_phase_step_variance_;
  residual_variance_ = earlier_residual_variance_;
  decided_variance_ = earlier_decided_variance_;
  forecast_.process_noise = earlier_process_noise_;
  has_prior_ = is_corrected_ = false;
  for (LevelSearch& search : searches_) search = {};
}

bool Tracker::correct(const cfloat* received, const cfloat* known, Evidence evidence,
                      bool is_residual) {
  if (!has_prior_ && frames_ > 0) set_prior(forecast_.process_noise);
  const DataFrame frame{received, known, float(scale_), is_residual};
  if (evidence == Evidence::kPilots) {
    if (evaluate(pilot_match_, frame)) follow_pilots();
    return is_corrected_;
  }
  // With soft symbols, fewer samples cost more in further rounds than they save.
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
  const double power = std::max(signal_power(), kLeastNoise);
  phase_error_found_ = fit_.energy_in_phase() / fit_.observed() / power;
  const double planned = choose_process_noise(noise, evidence);
  // A step this small is as good as linear, and needs no second look.
  const double linear = kLinearError * fit_.observed() / noise;
  const double tolerance = 0.1 * kWorthDetectingAgain * fit_.observed();
  const double saved = fit_.refine(model_, forecast_.prior, noise, {tolerance, 3, linear}, planned);
  residual_variance_ = std::max(0.0, fit_.energy() - saved) / fit_.observed();
  if (evidence == Evidence::kDecided) decided_variance_ = residual_variance_;
  error_found_ = (noise - residual_variance_) / power;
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
