#include "estimate/path_fit.h"

#include <algorithm>
#include <utility>

namespace otfsod {
namespace {

// The overlaps are single precision, so this much of the diagonal keeps the system definite.
constexpr double kLeastDamping = 1e-6, kFirstDamping = 1e-4;

// A step longer than this, in bins, samples or radians, would leave the main lobe.
constexpr double kLongestStep = 0.5;

// Between the close paths of a moving channel, steps in delay are kept under this, and the first
// damping that helps is this. Gains, which are linear, get a share of it. Tuned on `eva`.
constexpr double kLongestDelayStep = 0.25, kFirstMovingDamping = 1e-3, kLinearDampingShare = 0.01;

// Beyond this, in square radians, the steps could not be followed anyway.
constexpr double kMostPhaseStepVariance = 0.2;

// The phase is taken to be steady over each of this many parts of a frame.
constexpr int kSpansForSize = 4, kSpansForPhase = 8;

// Roughness is counted from this many times what noise gives, so that noise alone seldom shows any.
constexpr double kRoughnessOfNoise = 1.5;

// Whether parameter i is part of a gain.
bool is_linear(const ChannelModel& model, int i) {
  const int parameter = i < model.path_parameters() ? i % model.per_path() : kDoppler;
  return parameter < kDoppler;
}

}  // namespace

void PathFit::evaluate(const ChannelModel& model) {
  energy_ = match_->evaluate(trajectories(model));
  linearise(model);
}

void PathFit::linearise(const ChannelModel& model) {
  match_->accept_trial();
  equations_.linearise(model, *match_);
  plan_.is_plain = false;
}

void PathFit::scale_known(const ChannelModel& model, float scale) {
  energy_ = std::max(0.0, energy_ + equations_.scale_known(scale, *match_));
  linearise(model);
}

// The second difference of a random walk's means over equal spans has the variance of one span's
// step, and takes almost nothing from smooth motion.
double PathFit::phase_step_variance(const ChannelModel& model, double noise) const {
  const int steps = model.phase_steps.size(), blocks = shape().blocks;
  double phases[3] = {}, errors[3] = {}, excess = 0, weight = 0;
  for (int k = 0; k < steps; ++k) {
    const int first = k * blocks / steps, end = (k + 1) * blocks / steps;
    double energy = 1e-30, error = 0, phase = 0;
    for (int n = first; n < end; ++n) {
      energy += equations_.block_energy(n);
      error += equations_.block_error(n).imag();
      phase += model.common_phase(n, shape()) / (end - first);
    }
    std::rotate(phases, phases + 1, phases + 3);
    std::rotate(errors, errors + 1, errors + 3);
    phases[2] = phase + error / energy;
    errors[2] = noise / (2 * energy);
    if (k < 2) continue;
    const double expected = errors[0] + 4 * errors[1] + errors[2];
    excess += std::pow(phases[0] - 2 * phases[1] + phases[2], 2) / expected - kRoughnessOfNoise;
    weight += 1 / expected;
  }
  return weight > 0 ? std::min(excess / weight, kMostPhaseStepVariance) : 0;
}

// The model's product with the frame, in parts `first` to `end` of so many `parts`.
cdouble PathFit::match_in(int first, int end, int parts) const {
  cdouble sum = 0;
  for (int n = first * shape().blocks / parts; n < end * shape().blocks / parts; ++n) {
    sum += equations_.block_error(n) + double(equations_.block_energy(n));
  }
  return sum;
}

double PathFit::energy_in_phase() const {
  const int spans = std::min(kSpansForPhase, shape().blocks);
  double saved = 0;
  for (int k = 0; k < spans; ++k) {
    const cdouble sum = match_in(k, k + 1, spans);
    saved += 2 * (std::abs(sum) - sum.real());
  }
  return saved;
}

double PathFit::relative_size(const ChannelModel& model) const {
  const int spans = std::min(kSpansForSize, int(model.phase_steps.size()));
  double size = 0, energy = 1e-30;
  for (int k = 0; k < spans; ++k) size += std::abs(match_in(k, k + 1, spans));
  for (int n = 0; n < shape().blocks; ++n) energy += equations_.block_energy(n);
  return size / energy;
}

void PathFit::align_phase(ChannelModel& model) const {
  const int steps = model.phase_steps.size();
  cdouble before = 1;
  for (int k = 0; k < steps; ++k) {
    // The blocks within a step of this one's end.
    const cdouble sum = match_in(k, std::min(k + 2, steps), steps);
    model.phase_steps[k] += std::arg(sum * std::conj(before));
    before = sum;
  }
}

// Leaves the prior's slope in pull_.
double PathFit::prior_cost(const ChannelModel& model, const Prior& prior) {
  const int size = model.size();
  deviation_.resize(size);
  pull_.assign(size, 0);
  for (int i = 0; i < size; ++i) deviation_[i] = model[i] - prior.mean[i];
  if (dot(deviation_.data(), deviation_.data(), size) == 0) return 0;
  multiply(prior.information, deviation_.data(), pull_.data());
  return dot(deviation_.data(), pull_.data(), size) / 2;
}

double PathFit::plan_step(const ChannelModel& model, const Prior& prior, double noise,
                          double damping) {
  const int size = model.size();
  const double cost = prior_cost(model, prior);
  Matrix& system = plan_.system.matrix();
  add_upper(1 / noise, equations_.curvature, prior.information, system);
  right_side_.resize(size);
  for (int i = 0; i < size; ++i) {
    right_side_[i] = equations_.descent[i] / noise - pull_[i];
    const double share =
        damping > 0 && model.moves() && is_linear(model, i) ? kLinearDampingShare : 1;
    system(i, i) += std::max(share * damping, kLeastDamping) / noise * equations_.curvature(i, i);
    if (!model.pinned(i)) continue;
    for (int j = 0; j < size; ++j) system(std::min(i, j), std::max(i, j)) = i == j;
    right_side_[i] = 0;
  }
  const bool definite = plan_.system.factor();
  plan_.step = right_side_;
  plan_.system.solve(plan_.step.data());
  const double change = cost - dot(plan_.step.data(), right_side_.data(), size) / 2;
  const bool sound = definite && std::isfinite(change);
  plan_.is_plain = sound && damping <= kLeastDamping;
  if (sound) return change;
  plan_.step.assign(size, 0);
  return NAN;
}

double PathFit::energy_saved_by_step() const {
  const double* step = plan_.step.data();
  return dot(step, equations_.descent.data(), plan_.step.size()) -
         quadratic_form(equations_.curvature, step) / 2;
}

void PathFit::take_step(ChannelModel& model) const {
  for (int i = 0; i < model.size(); ++i) {
    model[i] += is_linear(model, i) ? plan_.step[i]
                                    : std::clamp(plan_.step[i], -kLongestStep, kLongestStep);
  }
  for (PathModel& path : model.paths) path[kDelay] = std::min(path[kDelay], path.latest_delay);
}

double PathFit::refine(ChannelModel& model, const Prior& prior, double noise, const Effort& effort,
                       double planned) {
  const bool moving = model.moves();
  double damping = 0, cost = energy_ / noise + prior_cost(model, prior);
  for (int attempt = 0; attempt < effort.max_steps; ++attempt) {
    if (attempt > 0 || std::isnan(planned)) planned = plan_step(model, prior, noise, damping);
    // Close paths would swap places, and their gains be planned for steps that are then cut short.
    while (moving && longest_step(model) > kLongestDelayStep && damping < 1) {
      damping = std::max(damping * 10, kFirstMovingDamping);
      planned = plan_step(model, prior, noise, damping);
    }
    const double hoped = energy_ / noise + planned;
    if (cost - hoped < effort.trusted && damping == 0) {
      take_step(model);
      return energy_saved_by_step();
    }
    if (cost - hoped < effort.tolerance) break;
    if (energy_ - 2 * (cost - hoped) * noise > effort.wanted_energy) break;
    candidate_ = model;
    take_step(candidate_);
    const double energy = std::isnan(hoped) ? INFINITY : match_->evaluate(trajectories(candidate_));
    const double new_cost = energy / noise + prior_cost(candidate_, prior);
    if (new_cost < cost) {
      std::swap(model, candidate_);
      linearise(model);
      energy_ = energy;
      if (std::exchange(cost, new_cost) - new_cost < effort.tolerance / 4) break;
      damping /= moving ? 3 : 10;
    } else {
      damping = moving ? std::max(damping * 10, kFirstMovingDamping)
                       : std::max(damping * 20, kFirstDamping);
    }
  }
  return 0;
}

double PathFit::longest_step(const ChannelModel& model) const {
  double longest = 0;
  for (int i = kDelay; i < model.path_parameters(); i += model.per_path()) {
    longest = std::max(longest, std::abs(plan_.step[i]));
  }
  return longest;
}

bool PathFit::planned_covariance(Matrix& result) {
  if (plan_.is_plain) plan_.system.invert(result);
  return plan_.is_plain;
}

void PathFit::covariance(const ChannelModel& model, const Prior& prior, double noise,
                         Matrix& result) {
  if (std::isnan(plan_step(model, prior, noise))) plan_step(model, prior, noise, kFirstDamping);
  plan_.system.invert(result);
  for (int i = 0; i < model.size(); ++i) {
    if (model.pinned(i)) result(i, i) = 0;
  }
}

}  // namespace otfsod
