#include "equalise/lmmse_equaliser.h"

#include <stdexcept>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

// The share of the pulse's energy that lies past 1, 2, 3 ... symbols from its centre.
constexpr double kPulseTails[ChannelOperator::kMostReach] = {4.9e-2, 1.0e-2, 2.2e-3, 5.4e-4,
                                                             2.6e-4, 1.8e-4, 1.1e-4, 6.5e-5};

// What cutting the pulse off may add to the noise: 0.04 dB.
constexpr double kTailShare = 0.01;

// The tracker's matched filter: on a residual, which is mostly noise, and on a signal.
constexpr int kResidualReach = 3, kMoreReachForTracking = 2;

// How far the solver's gain may be out, as a share of it: at best, and when its steps rest on a
// variance that a decoder has supplied.
constexpr double kLeastGainError = 0.015, kGainErrorWithPrior = 0.2;

// Noise under this share of what is enough is not believed: the solver converges faster on more.
constexpr double kFloorForEnough = 0.03;

// The same share of the tolerable noise, when later frames are solved for. It allows for the error
// of their paths, which only pilots have corrected.
constexpr double kFloorBesideLater = 0.05;

// The symbols' noise is never taken to be under this share of the matched-filter bound's.
constexpr double kLeastNoiseShare = 0.7;

}  // namespace

LmmseEqualiser::LmmseEqualiser(const FrameShape& shape, int samples_per_symbol)
    : window(samples_per_symbol),
      soft(shape),
      shape_(shape),
      channel_(shape, samples_per_symbol),
      longer_channel_(shape, samples_per_symbol),
      sampler_(shape, samples_per_symbol),
      solver_(shape, samples_per_symbol),
      whitener_(samples_per_symbol),
      zak_(shape.rows, shape.blocks),
      signal_(1, runs_for(shape.samples())),
      residual_(samples_per_symbol),
      sampled_(signal_),
      known_(shape.samples()),
      frame_(shape.samples()) {
  direct_path_.follow({0, 0, 1}, shape);
}

void LmmseEqualiser::begin_frame(std::vector<Branch*> branches, std::vector<Placement> placements) {
  branches_ = std::move(branches);
  placements_ = std::move(placements);
  has_signal_ = assumed_ = channel_is_current_ = residual_is_current_ = false;
  later_frames_ = padded_frames_ = 0;
  later_paths_.clear();
  line_placements_.clear();
  scattering_error_ = 0;
  soft.forget();
}

void LmmseEqualiser::set_scattering(size_t index, const Placement& placement,
                                    std::vector<int> delays, const cfloat* knots, int segment_runs,
                                    double error) {
  if (index == line_placements_.size()) line_placements_.emplace_back();
  line_placements_.at(index) = placement;
  if (index == lines_.size()) lines_.emplace_back(shape_.samples());
  lines_[index].set(std::move(delays), knots, segment_runs);
  scattering_error_ = error;
  channel_is_current_ = residual_is_current_ = false;
}

const DelayLine& LmmseEqualiser::match_residual(size_t index) {
  if (index >= line_placements_.size()) throw std::invalid_argument("no such process");
  channel().match_line(lines_[index], residual(), nullptr);
  return lines_[index];
}

void LmmseEqualiser::add_later_frame(bool padded) {
  size_t p = 0;
  for (Branch* branch : branches_) {
    for (const Trajectory& path : branch->trajectories()) {
      if (p == later_paths_.size()) later_paths_.emplace_back();
      later_paths_[p++].append(path);
    }
  }
  ++later_frames_;
  padded_frames_ += padded;
}

ChannelOperator& LmmseEqualiser::channel_with_later_frames() {
  if (later_frames_ == 0) return channel();
  longer_channel_.clear(window.samples.runs(), reach_);
  for (size_t b = 0, p = 0; b < branches_.size(); ++b) {
    for (Trajectory path : branches_[b]->trajectories()) {
      path.append(later_paths_.at(p++));
      longer_channel_.add_finger(placements_[b], path);
    }
  }
  longer_channel_.measure_powers();
  return longer_channel_;
}

void LmmseEqualiser::set_tolerable_noise(double variance) {
  tolerable_noise_ = variance;
  int reach = 2;
  while (reach < ChannelOperator::kMostReach && kPulseTails[reach - 1] > kTailShare * variance) {
    ++reach;
  }
  if (reach != reach_) channel_is_current_ = residual_is_current_ = false;
  reach_ = reach;
}

ChannelOperator& LmmseEqualiser::channel() {
  if (channel_is_current_) return channel_;
  channel_.clear(window.samples.runs(), reach_);
  for (size_t b = 0; b < branches_.size(); ++b) {
    for (const Trajectory& path : branches_[b]->trajectories()) {
      channel_.add_finger(placements_[b], path);
    }
  }
  for (size_t i = 0; i < line_placements_.size(); ++i) {
    channel_.add_line(line_placements_[i], lines_[i]);
  }
  channel_.measure_powers();
  channel_is_current_ = true;
  return channel_;
}

const Planes& LmmseEqualiser::residual() {
  if (!has_signal_) return window.samples;
  if (!residual_is_current_) channel().apply(signal_, -1, &window.samples, residual_);
  residual_is_current_ = true;
  return residual_;
}

double LmmseEqualiser::measure_noise() {
  const double variance =
      noise_.measure(residual(), channel(), window.blanked, assumed_ ? 0 : soft.variance(),
                     overlapped ? shape_.samples() : INFINITY, scattering_error_);
  // Noise that has only now begun shows its spectrum through the signal, if it is loud enough.
  if (noise_.risen()) {
    measure_spectrum(noise_.snr());
  } else {
    whitener_.go_back_to_kept();
  }
  if (whitener_.active()) {
    noise_.whiten(whitener_.gain(), noise_.risen() ? whitener_.mean_noise() : 1);
  }
  return variance;
}

void LmmseEqualiser::set_pilots(const cfloat* symbols) {
  soft.set_pilots(symbols);
  zak_.inverse(symbols, frame_.data());
  pilots_.set_pilots(frame_.data(), shape_);
}

void LmmseEqualiser::equalise(double tolerance, double enough) {
  if (assumed_ || columns_differ) {
    has_signal_ = assumed_ = false;
    soft.forget();
  }
  if (soft.plant_probes()) set_signal(soft.means());
  const double variance = measure_noise();
  if (soft.has_prior() || columns_differ || !pilots_.usable()) enough = 0;
  if (enough > 0 && branches_.size() + line_placements_.size() == 1)
    noise_.add_floor(kFloorForEnough * enough);
  if (later_frames_) {
    whitener_.clear();
    noise_.leave_out_later_frames(window.blanked, kFloorBesideLater * tolerable_noise_);
  }
  solver_.set_later_frames(later_frames_, padded_frames_);
  const LmmseSolver::Result result =
      solver_.solve(channel_with_later_frames(), whitener_, noise_.weights(), residual(), variance,
                    tolerance, pilots_, enough);
  const Planes& solution = solver_.solution();
  join(solution.re(), solution.re() + solution.stride(), shape_.samples(), frame_.data());
  if (enough > 0) pilots_.remove_phase(frame_.data());
  zak_.forward(frame_.data(), soft.estimate());
  if (columns_differ)
    return soft.observe_by_column(kLeastNoiseShare / result.best_snr /
                                  std::max<size_t>(branches_.size(), 1));
  const double iterated_error =
      soft.has_prior() ? kGainErrorWithPrior : std::max(tolerance, enough);
  soft.observe(result.gain, kLeastGainError + (result.steps ? iterated_error : 0),
               kLeastNoiseShare / result.best_snr);
}

void LmmseEqualiser::set_signal(const cfloat* symbols) {
  if (symbols) zak_.inverse(symbols, known_.data());
  split(known_.data(), shape_.samples(), 1, signal_.re(), signal_.re() + signal_.stride());
  has_signal_ = true;
  residual_is_current_ = false;
}

void LmmseEqualiser::feed_back(const float* prior_llrs) {
  soft.feed_back(prior_llrs);
  set_signal(soft.means());
  assumed_ = false;
}

void LmmseEqualiser::assume(const cfloat* symbols) {
  set_signal(symbols);
  assumed_ = true;
}

void LmmseEqualiser::assume_training(const cfloat* period) {
  for (int n = 0; n < shape_.blocks; ++n) {
    std::copy_n(period, shape_.rows, &known_[size_t(n) * shape_.rows]);
  }
  assume(nullptr);
}

// Each branch sees the samples less the other branches. A lone one needs nothing taken out.
void LmmseEqualiser::track(Tracker::Evidence evidence, double negligible) {
  if (!has_signal_ || branches_.empty()) return;
  const bool several = branches_.size() + line_placements_.size() > 1;
  const Planes& samples = several ? residual() : window.samples;
  double error = 0;
  for (size_t b = 0; b < branches_.size(); ++b) {
    sampler_.clear(samples.runs(), several ? kResidualReach : reach_ + kMoreReachForTracking);
    sampler_.add_finger(placements_[b], direct_path_);
    sampler_.apply_adjoint(samples, nullptr, sampled_);
    join(sampled_.re(), sampled_.re() + sampled_.stride(), shape_.samples(), frame_.data());
    branches_[b]->update(frame_.data(), known_.data(), evidence, several);
    error += branches_[b]->error_found() / branches_.size();
  }
  if (std::abs(error) < negligible) return;
  channel_is_current_ = residual_is_current_ = false;
  if (evidence == Tracker::Evidence::kSoft) {
    double scale = 0;
    for (const Branch* branch : branches_) scale += branch->soft_scale() / branches_.size();
    if (soft.shrink(scale)) set_signal(soft.means());
  }
}

// Under the earliest path, no later frame has begun.
LmmseEqualiser::Stretch LmmseEqualiser::clear_stretch() {
  const auto earliest = std::min_element(channel().begin(), channel().end(),
                                         [](auto& a, auto& b) { return a.end_run < b.end_run; });
  if (earliest == channel().end()) return {};
  return {earliest->first_run + 1, earliest->end_run - 2, earliest->frequency};
}

void LmmseEqualiser::measure_spectrum(double snr) {
  const Stretch clear = clear_stretch();
  whitener_.measure(residual(), clear.first, clear.end, clear.frequency, snr);
}

void LmmseEqualiser::calibrate(bool spectrum, double symbol_noise) {
  if (spectrum) {
    measure_spectrum(0);
  } else {
    whitener_.clear();
  }
  whitener_.keep();
  const Stretch clear = clear_stretch();
  noise_.calibrate(residual(), clear.first, clear.end, symbol_noise);
}

void LmmseEqualiser::set_noise(double symbol_noise) {
  whitener_.clear();
  whitener_.keep();
  noise_.calibrate(window.samples, 0, 0, symbol_noise);
}

}  // namespace otfsod
