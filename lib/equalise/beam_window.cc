#include "equalise/beam_window.h"

#include <functional>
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

// Noise under this share of what is enough is not believed: the solver converges faster on more.
constexpr double kFloorForEnough = 0.03;

// The same share of the tolerable noise, when later frames are solved for. It allows for the error
// of their paths, which only pilots have corrected.
constexpr double kFloorBesideLater = 0.05;

}  // namespace

BeamWindow::BeamWindow(const FrameShape& shape, int samples_per_symbol, const FrameSignal& signal)
    : window(samples_per_symbol),
      shape_(shape),
      signal_(signal),
      channel_(shape, samples_per_symbol),
      longer_channel_(shape, samples_per_symbol),
      sampler_(shape, samples_per_symbol),
      whitener_(samples_per_symbol),
      residual_(samples_per_symbol),
      sampled_(signal.planes),
      frame_(shape.samples()) {
  direct_path_.follow({0, 0, 1}, shape);
}

void BeamWindow::begin_frame(std::vector<Branch*> branches, std::vector<Placement> placements) {
  branches_ = std::move(branches);
  placements_ = std::move(placements);
  forget_channel();
  has_later_frames_ = false;
  later_paths_.clear();
  line_placements_.clear();
  scattering_error_ = 0;
}

void BeamWindow::set_scattering(size_t index, const Placement& placement, std::vector<int> delays,
                                const cfloat* knots, int segment_runs, double error) {
  if (index == line_placements_.size()) line_placements_.emplace_back();
  line_placements_.at(index) = placement;
  if (index == lines_.size()) lines_.emplace_back(shape_.samples());
  lines_[index].set(std::move(delays), knots, segment_runs);
  scattering_error_ = error;
  forget_channel();
}

const DelayLine& BeamWindow::match_residual(size_t index) {
  if (index >= line_placements_.size()) throw std::invalid_argument("no such process");
  channel().match_line(lines_[index], residual(), nullptr);
  return lines_[index];
}

void BeamWindow::add_later_frame() {
  size_t p = 0;
  for (Branch* branch : branches_) {
    for (const Trajectory& path : branch->trajectories()) {
      if (p == later_paths_.size()) later_paths_.emplace_back();
      later_paths_[p++].append(path);
    }
  }
  has_later_frames_ = true;
}

ChannelOperator& BeamWindow::channel_with_later_frames() {
  if (!has_later_frames_) return channel();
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

void BeamWindow::set_tolerable_noise(double variance) {
  tolerable_noise_ = variance;
  int reach = 2;
  while (reach < ChannelOperator::kMostReach && kPulseTails[reach - 1] > kTailShare * variance) {
    ++reach;
  }
  if (reach != reach_) forget_channel();
  reach_ = reach;
}

ChannelOperator& BeamWindow::channel() {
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

const Planes& BeamWindow::residual() {
  const auto lines = lines_.begin();
  const bool is_silent = branches_.empty() && std::all_of(lines, lines + line_placements_.size(),
                                                          std::mem_fn(&DelayLine::is_silent));
  if (!signal_.is_set || is_silent) return window.samples;
  if (residual_version_ != signal_.version) {
    channel().apply(signal_.planes, -1, &window.samples, residual_);
  }
  residual_version_ = signal_.version;
  return residual_;
}

double BeamWindow::measure_noise(double variance) {
  variance = noise_.measure(residual(), channel(), window.blanked, variance,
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

LmmseSolver::Input BeamWindow::solver_input(double enough) {
  if (enough > 0 && branches_.size() + line_placements_.size() == 1) {
    noise_.add_floor(kFloorForEnough * enough);
  }
  if (has_later_frames_) {
    whitener_.clear();
    noise_.leave_out_later_frames(window.blanked, kFloorBesideLater * tolerable_noise_);
  }
  return {channel_with_later_frames(), whitener_, noise_.weights().data(), residual()};
}

// Each branch sees the samples less the other branches. A lone one needs nothing taken out.
bool BeamWindow::track(Tracker::Evidence evidence, double negligible) {
  if (!signal_.is_set || branches_.empty()) return false;
  const bool several = branches_.size() + line_placements_.size() > 1;
  const Planes& samples = several ? residual() : window.samples;
  double error = 0;
  for (size_t b = 0; b < branches_.size(); ++b) {
    sampler_.clear(samples.runs(), several ? kResidualReach : reach_ + kMoreReachForTracking);
    sampler_.add_finger(placements_[b], direct_path_);
    sampler_.apply_adjoint(samples, nullptr, sampled_);
    join(sampled_.re(), sampled_.re() + sampled_.stride(), shape_.samples(), frame_.data());
    branches_[b]->update(frame_.data(), signal_.samples.data(), evidence, several);
    error += branches_[b]->error_found() / branches_.size();
  }
  if (std::abs(error) < negligible) return false;
  forget_channel();
  return true;
}

double BeamWindow::soft_scale() const {
  double scale = 0;
  for (const Branch* branch : branches_) scale += branch->soft_scale() / branches_.size();
  return scale;
}

// Under the earliest path, no later frame has begun.
BeamWindow::Stretch BeamWindow::clear_stretch() {
  const auto earliest = std::min_element(channel().begin(), channel().end(),
                                         [](auto& a, auto& b) { return a.end_run < b.end_run; });
  if (earliest == channel().end()) return {};
  return {earliest->first_run + 1, earliest->end_run - 2, earliest->frequency};
}

void BeamWindow::measure_spectrum(double snr) {
  const Stretch clear = clear_stretch();
  whitener_.measure(residual(), clear.first, clear.end, clear.frequency, snr);
}

void BeamWindow::calibrate(bool spectrum, double symbol_noise) {
  if (spectrum) {
    measure_spectrum(0);
  } else {
    whitener_.clear();
  }
  whitener_.keep();
  const Stretch clear = clear_stretch();
  noise_.calibrate(residual(), clear.first, clear.end, symbol_noise);
}

void BeamWindow::set_noise(double symbol_noise) {
  whitener_.clear();
  whitener_.keep();
  noise_.calibrate(window.samples, 0, 0, symbol_noise);
}

}  // namespace otfsod
