#include "estimate/path_fit.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <utility>

namespace otfsod {
namespace {

// The overlaps are single precision, so this much of the diagonal keeps the system definite.
constexpr double kLeastDamping = 1e-6;

// A step longer than this, in bins, samples or radians, would leave the main lobe.
constexpr double kLongestStep = 0.5;

// Beyond this, in square radians, the steps could not be followed anyway.
constexpr double kMostPhaseStepVariance = 0.2;

// The phase is taken to be steady over each of this many parts of a frame.
constexpr int kSpansForSize = 4;

// Roughness is counted from this many times what noise gives, so that noise alone seldom shows any.
constexpr double kRoughnessOfNoise = 1.5;

// The regressor or slope that a path parameter's derivative is made of.
int basis_of(int index, int per_path) {
  const int parameter = index % per_path;
  return index / per_path * 2 + (parameter == kDelay || parameter == kDrift);
}

}  // namespace

double invert(const Eigen::MatrixXd& matrix, Eigen::MatrixXd& inverse) {
  const Eigen::LLT<Eigen::MatrixXd> factor(matrix);
  inverse.setIdentity(matrix.rows(), matrix.cols());
  factor.solveInPlace(inverse);
  return factor.matrixLLT().diagonal().array().log().sum();
}

const std::vector<Trajectory>& PathFit::trajectories(const ChannelModel& model) {
  model.trace(match.shape, trajectories_, carriers_);
  return trajectories_;
}

void PathFit::restrict_to(const ChannelModel& model) { match.release(trajectories(model)); }

void PathFit::put_back(const ChannelModel& model) {
  std::swap(match.received, match.residual);
  restrict_to(model);
}

void PathFit::evaluate(ChannelModel& model) {
  energy_ = match.evaluate(trajectories(model));
  match.accept_trial();
  linearise(model);
}

void PathFit::weigh_parameters(const ChannelModel& model) {
  const int blocks = match.shape.blocks, per_path = model.per_path();
  weights_.resize(model.path_parameters(), blocks);
  std::fill(weights_.values.begin(), weights_.values.end(), 0.0f);
  const cfloat j(0, 1);
  const float pi = kPi;
  for (int n = 0; n < blocks; ++n) {
    const float u = block_time(n, match.shape);
    const auto shapes = legendre(u, model.terms);
    for (size_t p = 0; p < model.paths.size(); ++p) {
      const auto set = [&](int a, cfloat weight) { weights_.set(p * per_path + a, n, weight); };
      const cfloat carrier = carriers_[p * blocks + n], gain = trajectories_[p].gain[n];
      for (int i = 0; i < model.terms; ++i) {
        set(term_place(i), carrier * float(shapes[i]));
        set(term_place(i) + 1, j * carrier * float(shapes[i]));
      }
      set(kDoppler, j * gain * (2 * pi * u));
      set(kDelay, gain);
      if (per_path <= kRate) continue;
      set(kRate, j * gain * (pi * u * u));
      set(kDrift, gain * u);
    }
  }
}

// The normal equations of the residual energy, for the model that `match` last evaluated. The
// overlap of two derivatives is that of their regressors in a block times that of their weights.
void PathFit::linearise(const ChannelModel& model) {
  const int count = model.path_parameters(), per_path = model.per_path();
  const int blocks = match.shape.blocks;
  bases_.resize(count);
  for (int a = 0; a < count; ++a) bases_[a] = basis_of(a, per_path);
  weigh_parameters(model);
  descent_.setZero(model.size());
  curvature_.resize(model.size(), model.size());
  for (int a = 0; a < count; ++a) {
    const cfloat* correlation = &match.correlations[bases_[a] * blocks];
    for (int n = 0; n < blocks; ++n) {
      descent_[a] += 2 * (std::conj(weights_.get(a, n)) * correlation[n]).real();
    }
    for (int n = 1; n < blocks; ++n) {
      if (match.is_left_out(n)) weights_.set(a, n, 0);
    }
    weights_.set(a, 0, weights_.get(a, 0) * std::sqrt(match.first_block_shares[a / per_path]));
  }
  inner_products(weights_, weight_overlaps_);
  for (int a = 0; a < count; ++a) {
    const cfloat* overlaps = &match.overlaps[bases_[a] * 2 * model.paths.size()];
    for (int b = 0; b < count; ++b) {
      const cfloat overlap = overlaps[bases_[b]] * weight_overlaps_[a * count + b];
      curvature_(b, a) = 2 * overlap.real();
    }
  }
  if (!model.phase_steps.empty()) linearise_phase_steps(model);
}

// The derivative in block n's common phase is j times the whole model there.
void PathFit::linearise_phase_steps(const ChannelModel& model) {
  const int count = model.path_parameters(), steps = model.phase_steps.size();
  const int blocks = match.shape.blocks, paths = model.paths.size(), per_path = model.per_path();
  block_energy_.assign(blocks, 0);
  block_errors_.assign(blocks, 0);
  model_overlaps_.resize(2 * paths);
  by_block_.resize(count + steps);
  curvature_.rightCols(steps).setZero();
  for (int n = 0; n < blocks; ++n) {
    const auto gain = [&](int p) { return weights_.get(p * per_path + kDelay, n); };
    for (int i = 0; i < 2 * paths; ++i) {
      model_overlaps_[i] = 0;
      for (int p = 0; p < paths; ++p) {
        model_overlaps_[i] += match.overlaps[(i * paths + p) * 2] * gain(p);
      }
    }
    for (int p = 0; p < paths; ++p) {
      block_energy_[n] += (std::conj(gain(p)) * model_overlaps_[2 * p]).real();
      block_errors_[n] +=
          std::conj(trajectories_[p].gain[n]) * match.correlations[2 * p * blocks + n];
    }
    for (int a = 0; a < count; ++a) {
      by_block_[a] = -2 * (std::conj(weights_.get(a, n)) * model_overlaps_[bases_[a]]).imag();
    }
    const int step = (2 * n + 1) * steps / (2 * blocks);
    const double share = model.step_share(step, n, match.shape);
    by_block_.tail(steps).setZero();
    by_block_.segment(count, step).fill(2 * block_energy_[n]);
    by_block_[count + step] = 2 * block_energy_[n] * share;
    // The steps before this one have been made in full. They get theirs in the sums below.
    const auto put = [&](int k, double part) {
      curvature_.col(count + k) += part * by_block_;
      descent_[count + k] += part * 2 * block_errors_[n].imag();
    };
    put(step, share);
    if (step > 0) put(step - 1, 1 - share);
  }
  for (int k = count + steps - 1; k > count; --k) {
    curvature_.col(k - 1) += curvature_.col(k);
    descent_[k - 1] += descent_[k];
  }
  curvature_.bottomLeftCorner(steps, count) = curvature_.topRightCorner(count, steps).transpose();
}

// The second difference of a random walk's means over equal spans has the variance of one span's
// step, and takes almost nothing from smooth motion.
double PathFit::phase_step_variance(const ChannelModel& model, double noise) const {
  const int steps = model.phase_steps.size(), blocks = match.shape.blocks;
  double phases[3] = {}, errors[3] = {}, excess = 0, weight = 0;
  for (int k = 0; k < steps; ++k) {
    const int first = k * blocks / steps, end = (k + 1) * blocks / steps;
    double energy = 1e-30, error = 0, phase = 0;
    for (int n = first; n < end; ++n) {
      energy += block_energy_[n];
      error += block_errors_[n].imag();
      phase += model.common_phase(n, match.shape) / (end - first);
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

double PathFit::relative_size(const ChannelModel& model) const {
  const int blocks = match.shape.blocks,
            spans = std::min(kSpansForSize, int(model.phase_steps.size()));
  double size = 0, energy = 1e-30;
  for (int k = 0; k < spans; ++k) {
    cdouble sum = 0;
    for (int n = k * blocks / spans; n < (k + 1) * blocks / spans; ++n) {
      sum += block_errors_[n] + block_energy_[n];
      energy += block_energy_[n];
    }
    size += std::abs(sum);
  }
  return size / energy;
}

void PathFit::align_phase(ChannelModel& model) const {
  const int steps = model.phase_steps.size(), blocks = match.shape.blocks;
  cdouble before = 1;
  for (int k = 0; k < steps; ++k) {
    // The blocks within a step of this one's end.
    cdouble sum = 0;
    for (int n = k * blocks / steps; n < std::min(k + 2, steps) * blocks / steps; ++n) {
      sum += block_errors_[n] + block_energy_[n];
    }
    model.phase_steps[k] += std::arg(sum * std::conj(before));
    before = sum;
  }
}

double PathFit::prior_cost(ChannelModel& model, const Prior& prior) {
  deviation_.resize(model.size());
  for (int i = 0; i < model.size(); ++i) deviation_[i] = model[i] - prior.mean[i];
  step_.noalias() = prior.information * deviation_;
  return deviation_.dot(step_) / 2;
}

double PathFit::combine(ChannelModel& model, const Prior& prior, double noise, double damping) {
  const double cost = prior_cost(model, prior);
  right_side_ = descent_ / noise - step_;
  system_ = curvature_ / noise;
  system_.diagonal() *= 1 + std::max(damping, kLeastDamping);
  system_ += prior.information;
  for (int i = 0; i < model.size(); ++i) {
    if (!model.pinned(i)) continue;
    system_.row(i).setZero();
    system_.col(i).setZero();
    system_(i, i) = 1;
    right_side_[i] = 0;
  }
  return cost;
}

double PathFit::plan_step(ChannelModel& model, const Prior& prior, double noise, double damping) {
  const double cost = combine(model, prior, noise, damping);
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> factor(system_);
  step_ = factor.solve(right_side_);
  if (factor.info() == Eigen::Success && step_.allFinite())
    return cost - step_.dot(right_side_) / 2;
  step_.setZero();
  return NAN;
}

double PathFit::energy_saved_by_step() const {
  return step_.dot(descent_ - curvature_.lazyProduct(step_) / 2);
}

void PathFit::take_step(ChannelModel& model) const {
  for (int i = 0; i < model.size(); ++i) {
    const int parameter = i < model.path_parameters() ? i % model.per_path() : kDoppler;
    const bool linear = parameter < kDoppler || parameter >= kFading;
    model[i] += linear ? step_[i] : std::clamp(step_[i], -kLongestStep, kLongestStep);
  }
  for (PathModel& path : model.paths) path[kDelay] = std::min(path[kDelay], path.latest_delay);
}

void PathFit::refine(ChannelModel& model, const Prior& prior, double noise, double tolerance,
                     int max_steps) {
  double damping = 0, cost = energy_ / noise + prior_cost(model, prior);
  for (int attempt = 0; attempt < max_steps; ++attempt) {
    const double hoped = energy_ / noise + plan_step(model, prior, noise, damping);
    if (cost - hoped < tolerance) return;
    candidate_ = model;
    take_step(candidate_);
    const double energy = std::isnan(hoped) ? INFINITY : match.evaluate(trajectories(candidate_));
    const double new_cost = energy / noise + prior_cost(candidate_, prior);
    if (new_cost < cost) {
      std::swap(model, candidate_);
      match.accept_trial();
      linearise(model);
      energy_ = energy;
      if (std::exchange(cost, new_cost) - new_cost < tolerance / 4) return;
      damping /= 10;
    } else {
      damping = std::max(damping * 20, 1e-4);
    }
  }
}

void PathFit::covariance(ChannelModel& model, const Prior& prior, double noise,
                         Eigen::MatrixXd& result) {
  combine(model, prior, noise, 0);
  invert(system_, result);
  for (int i = 0; i < model.size(); ++i) {
    if (model.pinned(i)) result(i, i) = 0;
  }
}

}  // namespace otfsod
