#include "equalise/noise_profile.h"

#include "equalise/sample_window.h"

namespace otfsod {
namespace {

// The radio's filters match the model only this well, as a share of the signal's power.
constexpr float kLeastNoise = 1e-4f;

// Power beyond what is expected is noise if it passes these shares of it: five standard deviations
// in one run, and in the mean over a stretch of runs.
constexpr float kExcessInRun = 0.65f, kExcessInStretch = 0.16f;
constexpr int kStretchRuns = 16;

// The signal's own power scatters more than noise's, and at high SNR a false alarm is an erasure.
constexpr float kSignalScatter = 2.5f;

// Runs at the window's ends hold the neighbouring frames, which the paths' zero pad keeps apart.
constexpr int kEdgeRuns = 2;

// Noise has risen if it has grown by this share of the signal that is left.
constexpr double kRisenShare = 0.3;

// The power of a run scatters up to this many times the mean.
constexpr float kLevelScatter = 1.6f;

// Later frames that show this share of their power are there in full.
constexpr double kFollowedShare = 0.6;

float median(std::vector<float>& values) {
  if (values.empty()) return 0;
  std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
  return values[values.size() / 2];
}

}  // namespace

void NoiseProfile::calibrate(const Planes& residual, int first, int end, double symbol_noise) {
  symbol_noise_ = symbol_noise > kLeastNoise ? std::min(symbol_noise, 1e9) : kLeastNoise;
  sample_noise_ = symbol_noise_ * residual.phases();
  if (end - first < kStretchRuns) return;
  measure_run_powers(residual, powers_);
  sorted_.assign(powers_.begin() + first, powers_.begin() + end);
  sample_noise_ = std::max(median(sorted_), kLeastNoise);
  // A mean over the frame counts pulses as if they were everywhere.
  symbol_noise_ = std::min(symbol_noise_, sample_noise_);
}

void NoiseProfile::sum_paths(const ChannelOperator& channel, double next_frame) {
  const int runs = powers_.size();
  signal_.assign(runs, 0);
  later_.assign(runs, 0);
  first_ = runs;
  end_ = 0;
  for (const ChannelOperator::Finger& finger : channel) {
    float power = 0;
    for (int run = finger.first_run; run < finger.end_run; ++run) {
      signal_[run] += finger.powers[run];
      power += finger.powers[run] / (finger.end_run - finger.first_run);
    }
    first_ = std::min(first_, finger.first_run + kEdgeRuns);
    end_ = std::max(end_, finger.end_run - kEdgeRuns);
    const double from = std::clamp<double>(finger.run_of(next_frame), 0, runs);
    for (int run = int(from); run < runs; ++run)
      later_[run] += power * std::min(1.0, run + 1 - from);
  }
  for (int run = 0; run < runs; ++run) {
    signal_[run] = std::max(signal_[run], 0.0f);
    later_[run] = std::max(later_[run], 0.0f);
  }
}

// After a burst's last frame there may be the next burst, or silence. The power says which.
void NoiseProfile::weigh_later_frames(double variance) {
  double seen = 0, expected = 0;
  for (int run = first_; run < end_; ++run) {
    seen += later_[run] * (powers_[run] - sample_noise_ - variance * signal_[run]);
    expected += later_[run] * later_[run];
  }
  if (seen >= kFollowedShare * expected) return;
  const float share = expected > 0 ? std::max(seen / expected, 0.0) : 0;
  for (float& power : later_) power *= share;
}

void NoiseProfile::add_excess(double variance) {
  const auto excess = [&](int run) -> float {
    return powers_[run] - sample_noise_ - later_[run] - variance * signal_[run];
  };
  const auto scatter = [&](int run) -> float {
    return sample_noise_ + later_[run] + kSignalScatter * variance * signal_[run];
  };
  for (int first = first_; first < end_; first += kStretchRuns) {
    const int from = std::max(first_, std::min(first, end_ - kStretchRuns));
    const int end = std::min(first + kStretchRuns, end_);
    float sum = 0, allowed = 0;
    for (int run = from; run < end; ++run) {
      sum += std::min(excess(run), kExcessInRun * scatter(run));
      allowed += kExcessInStretch * scatter(run);
    }
    const float throughout = sum > allowed ? sum / (end - from) : 0;
    for (int run = first; run < end; ++run) {
      noise_[run] += excess(run) > kExcessInRun * scatter(run) ? excess(run) : throughout;
    }
  }
}

double NoiseProfile::measure(const Planes& residual, const ChannelOperator& channel,
                             const std::vector<float>& blanked, double variance, double next_frame,
                             double channel_error) {
  measure_run_powers(residual, powers_);
  sum_paths(channel, next_frame);
  weigh_later_frames(variance);
  const int runs = powers_.size();

  // A decoder can be too sure, and an error in the paths looks the same as one in the symbols.
  sorted_.clear();
  for (int run = first_; run < end_ && variance < 1; ++run) {
    if (signal_[run] > later_[run]) {
      sorted_.push_back((powers_[run] - sample_noise_ - channel_error - later_[run]) /
                        signal_[run]);
    }
  }
  variance = std::clamp<double>(median(sorted_), variance, 1);

  noise_.resize(runs);
  for (int run = 0; run < runs; ++run) {
    noise_[run] = symbol_noise_ + channel_error + later_[run] + blanked[run] * signal_[run];
  }
  add_excess(variance);

  weights_.resize(runs);
  for (int run = 0; run < runs; ++run) weights_[run] = 1 / noise_[run];
  double noise = 0, usual = 0;
  snr_ = 0;
  for (int run = first_; run < end_; ++run) {
    noise += noise_[run] / (end_ - first_);
    usual += (symbol_noise_ + channel_error + later_[run] + kRisenShare * variance * signal_[run]) /
             (end_ - first_);
    snr_ += variance * signal_[run] / symbol_noise_ / (end_ - first_);
  }
  risen_ = noise > usual;
  return variance;
}

void NoiseProfile::leave_out_later_frames(const std::vector<float>& blanked, float floor) {
  for (size_t run = 0; run < weights_.size(); ++run) {
    // The last runs hold a little of frames that are not solved for.
    const bool at_end = run + kEdgeRuns >= weights_.size();
    weights_[run] = at_end ? 0 : 1 / (std::max(symbol_noise_, floor) + blanked[run]);
  }
}

void NoiseProfile::add_floor(float noise) {
  for (float& weight : weights_) weight = std::min(weight, 1 / noise);
}

void NoiseProfile::whiten(float gain, float level) {
  const float coloured = level * symbol_noise_;
  for (size_t run = 0; run < weights_.size(); ++run) {
    const float white = std::max(noise_[run] - later_[run] - kLevelScatter * coloured, 0.0f);
    weights_[run] = 1 / (coloured / gain + later_[run] + white);
  }
}

}  // namespace otfsod
