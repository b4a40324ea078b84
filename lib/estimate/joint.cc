#include "estimate/joint.h"

#include <algorithm>

#include "common/vector_ops.h"
#include "estimate/clusters.h"

namespace otfsod {
namespace {

// The frame and the period are scaled to unit power, so these are shares of the frame's energy.
// Below them lies the error of the model itself: rounding, or the radio's filters.
constexpr double kLeastSteadyPath = 2e-8, kLeastMovingPath = 1e-4;

// Costs are in noise variances. Noise beats log(cells searched) + x in about exp(3 - x) of frames.
constexpr double kFalseAlarmMargin = 10;

constexpr int kMostSteadyPaths = 32, kMostMovingPaths = 64;
constexpr int kMostRounds = 4;  // of growing, pruning and pairing again
constexpr double kNeighbourColumns = 2.5;

// A steady candidate with this share of the frame's energy is too strong to be the error of
// unpolished paths.
constexpr double kSureCandidate = 3e-3;

// While a moving fit grows, it may leave this share of the last candidate's energy unexplained. The
// next candidate is sure if it has this many times as much.
constexpr double kSlackOfCandidate = 0.1, kSureOfSlack = 2;

// But up to this many paths it leaves only this share. Spare paths can imitate a cluster's drift
// for a frame, so the drift must be right before they are added.
constexpr size_t kMostThoroughPaths = 6;
constexpr double kThoroughSlack = 0.003;

// Noise variances that a moving fit may leave for each parameter: a fifth of what noise costs it.
constexpr double kTolerancePerParameter = 0.1;
constexpr int kMostSteps = 25, kMostMovingSteps = 8;

// Standard deviations before the frame is seen. They only matter where it cannot tell: they stop
// close paths from growing huge opposite gains, and weak ones from wandering.
constexpr double kSpreads[kParameters] = {3, 3, 1e4, 1e4, 0.05, 0.7};

}  // namespace

void JointEstimator::estimate(const cfloat* received, const cfloat* period, const Options& options,
                              const ChannelModel& guess, const std::vector<PathModel>& hints) {
  options_ = options;
  model_ = guess;
  if (guess.phase_steps.empty()) phase_step_variance_ = 0;
  model_.phase_steps.resize(options.moving ? phase_steps_for(shape()) : 0);
  if (!load(received, period)) model_.paths.clear();
  slack_ = 0;
  refit_from_gains();
  if (!(fit_.energy() > 0)) return;
  take_hints(hints);

  for (int round = 0; round < kMostRounds; ++round) {
    grow();
    if (is_crowded()) return;
    const bool pruned = prune();
    if (!pair_all_again() && !pruned) break;
  }
  if (model_.paths.empty()) return;
  if (!options.moving) round_where_possible();
}

bool JointEstimator::load(const cfloat* received, const cfloat* period) {
  const int rows = shape().rows;
  const double energy = energy_of(received, shape().samples());
  received_scale_ = energy > 1e-70 ? std::sqrt(shape().samples() / energy) : 1;
  period_scale_ = std::sqrt(rows / energy_of(period, rows));
  period_.resize(rows);
  for (int m = 0; m < rows; ++m) period_[m] = period[m] * float(period_scale_);
  search_.expect(period_.data(), options_.max_doppler);
  fit_.use(match_);
  match_.expect(period_.data());
  const int reach = std::min(match_.reach, rows / 4);
  match_.leave_out(options_.head_blocks * rows + options_.last_delay + reach,
                   options_.tail_blocks * rows + reach - options_.first_delay);
  match_.receive(received, received_scale_);
  return energy > 1e-70;
}

size_t JointEstimator::most_paths() const {
  return std::clamp(match_.observed() / 8, 1,
                    options_.moving ? kMostMovingPaths : kMostSteadyPaths);
}

void JointEstimator::grow() {
  while (model_.paths.size() < most_paths() && !is_crowded()) {
    ColumnSearch::Peak peak;
    const bool found = next_candidate(peak);
    // A weak candidate may be only what the paths found so far have left by not being polished.
    const double sure =
        options_.moving ? kSureOfSlack * slack_ : kSureCandidate * shape().samples();
    const bool doubtful = !polished_ && !(found && peak.energy > sure);
    if (!found && options_.rough) return;
    slack_ =
        found ? (model_.paths.size() <= kMostThoroughPaths ? kThoroughSlack : kSlackOfCandidate) *
                    peak.energy
              : 0;
    if (doubtful) {
      options_.moving ? polish() : refit_all();
      if (found) continue;
    }
    if (!found) break;

    const ChannelModel before = model_;
    const double energy = fit_.energy();
    add(seed(peak));
    if (energy - fit_.energy() < threshold()) {
      restore(before);
      break;
    }
  }
  slack_ = 0;
  if (!polished_ && !options_.rough) options_.moving ? polish() : refit_all();
}

void JointEstimator::add(const PathModel& path) {
  if (options_.moving) return add_moving(path);
  ChannelModel group = take_neighbours(path);
  add_at_best_doppler(group, path);
  pair_again(group, path);
  rejoin(group);
}

// Paths in other columns barely overlap this one, and can wait for the polish.
ChannelModel JointEstimator::take_neighbours(const PathModel& path) {
  const auto near =
      std::stable_partition(model_.paths.begin(), model_.paths.end(), [&](const PathModel& other) {
        return column_distance(path, other, shape()) > kNeighbourColumns;
      });
  ChannelModel group{{near, model_.paths.end()}, model_.phase_steps};
  model_.paths.erase(near, model_.paths.end());
  match_.release(fit_.trajectories(group));
  return group;
}

void JointEstimator::rejoin(const ChannelModel& group) {
  model_.paths.insert(model_.paths.end(), group.paths.begin(), group.paths.end());
  polished_ = false;
}

// The rise in cost without path p, as far as the covariance can tell.
double JointEstimator::evidence_for(int p) {
  const int re = p * model_.per_path() + kGainRe, im = re + 1;
  const double x = model_[re], y = model_[im];
  const double xx = covariance_(re, re), xy = covariance_(re, im), yy = covariance_(im, im);
  // Leaving out the correlation gives a low guess, which has more paths tried.
  if (!options_.moving) return (x * x + y * y) / (xx + yy);
  return (x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy * xy) / 2;
}

// Drops paths that the others can do without. Returns whether it dropped any.
bool JointEstimator::prune() {
  bool pruned = false;
  for (int p = int(model_.paths.size()) - 1; p >= 0; --p) {
    if (pruned || p + 1 == int(model_.paths.size())) covariance();
    if (evidence_for(p) > 2 * threshold() / noise()) continue;

    const ChannelModel before = model_;
    const double allowed = fit_.energy() + threshold();
    model_.paths.erase(model_.paths.begin() + p);
    refit_from_gains(options_.moving ? allowed : INFINITY);
    if (fit_.energy() < allowed) {
      pruned = true;
    } else {
      restore(before);
    }
  }
  return pruned;
}

// Improves the model last evaluated.
void JointEstimator::refit(ChannelModel& model, double tolerance, double wanted_energy) {
  if (model.paths.empty()) return;
  // The residual that stands in for the noise falls as the fit improves.
  for (double assumed = INFINITY; noise() < 0.5 * assumed;) {
    assumed = noise();
    if (options_.moving) phase_step_variance_ = fit_.phase_step_variance(model, assumed);
    const double slack = options_.moving ? slack_ / assumed : 0;
    const int steps = options_.moving ? kMostMovingSteps : kMostSteps;
    fit_.refine(model, prior_for(model), assumed,
                {std::max(tolerance, slack), steps, 0, wanted_energy});
  }
}

void JointEstimator::refit_all() {
  match_.release_all();
  fit_.evaluate(model_);
  polish();
}

// For paths whose gains may be far out.
void JointEstimator::refit_from_gains(double wanted_energy) {
  match_.release_all();
  fit_gains(model_);
  polish(wanted_energy);
}

void JointEstimator::polish(double wanted_energy) {
  refit(model_, tolerance(), wanted_energy);
  polished_ = !options_.moving || slack_ <= tolerance() * noise();
}

double JointEstimator::tolerance() const {
  return options_.moving ? std::max(kLooseTolerance, kTolerancePerParameter * model_.size())
                         : kTolerance;
}

void JointEstimator::restore(const ChannelModel& model) {
  model_ = model;
  match_.release_all();
  fit_.evaluate(model_);
  polished_ = !options_.moving;
}

// Evaluates the model, and fits its gains alone.
void JointEstimator::fit_gains(ChannelModel& model) {
  fit_.evaluate(model);
  if (model.paths.empty()) return;
  for (PathModel& path : model.paths) path.pinned.set(kDoppler).set(kDelay).set(kRate).set(kDrift);
  prior_for(model);
  // While the gains are wrong, so are the derivatives in phase.
  std::copy(model.phase_steps.begin(), model.phase_steps.end(),
            prior_.mean.begin() + model.path_parameters());
  prior_.expect_phase_steps(model, 0);
  fit_.refine(model, prior_, noise(), {1, options_.moving ? 1 : 2});
  for (PathModel& path : model.paths) path.pinned.reset();
}

const Prior& JointEstimator::prior_for(const ChannelModel& model) {
  const int per_path = model.per_path();
  prior_.mean.assign(model.size(), 0);
  prior_.information.set_zero(model.size(), model.size());
  for (int i = 0; i < model.path_parameters(); ++i) {
    const int parameter = i % per_path;
    if (parameter == kDoppler || parameter == kDelay) {
      prior_.mean[i] = model.paths[i / per_path][parameter];
    }
    const double spread = kSpreads[parameter];
    prior_.information(i, i) = 1 / (spread * spread);
  }
  if (options_.moving) tie_clusters(model);
  prior_.expect_phase_steps(model, phase_step_variance_);
  return prior_;
}

const Matrix& JointEstimator::covariance() {
  fit_.covariance(model_, prior_for(model_), noise(), covariance_);
  return covariance_;
}

// Whatever is still unexplained counts as noise, so the scale of the input never matters.
double JointEstimator::noise() const {
  const double given = options_.noise_var * received_scale_ * received_scale_;
  return std::max({fit_.residual_variance(), given, kLeastSteadyPath / 20 * shape().samples()});
}

// The energy that a path must explain.
double JointEstimator::threshold() const {
  const double cells = (options_.last_delay - options_.first_delay + 1) * 2 * options_.max_doppler;
  const double chance = (std::log(std::max(cells, 1e3)) + kFalseAlarmMargin) * noise();
  const double least = options_.least_power * scale() * scale();
  return std::max(chance,
                  std::max(options_.moving ? kLeastMovingPath : 0, least) * shape().samples());
}

std::vector<Path> JointEstimator::paths() const {
  std::vector<Path> paths;
  for (const PathModel& model : model_.paths) {
    paths.push_back(model.as_path(shape()));
    paths.back().gain /= scale();
  }
  return paths;
}

double JointEstimator::noise_var() const {
  if (options_.noise_var >= 0) return options_.noise_var;
  const double freedom = std::max(1.0, match_.observed() - model_.size() / 2.0);
  return fit_.energy() / freedom / (received_scale_ * received_scale_);
}

}  // namespace otfsod
