#include "estimate/joint.h"

#include <algorithm>
#include <numeric>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

// The frame and the period are scaled to unit power, so these are shares of the frame's energy.
// Below them lies the error of the model itself: rounding, or the radio's filters.
constexpr double kLeastSteadyPath = 2e-8, kLeastMovingPath = 1e-4;

// Costs are in noise variances. Noise beats log(cells searched) + x in about exp(3 - x) of frames.
constexpr double kFalseAlarmMargin = 10;

// A fading path has up to three times the numbers of one that only moves.
constexpr int kMostSteadyPaths = 32, kMostMovingPaths = 64, kMostFadingPaths = 16;
constexpr int kColumnsSearched = 4;
constexpr int kMostRounds = 4;  // of growing, pruning and pairing again
constexpr double kNeighbourColumns = 2.5;

// Shares of the frame's energy: a candidate too strong to be the error of unpolished paths, and a
// column that is worth searching outside the zero pad if under kExplainedShare of it is explained.
constexpr double kSureCandidate = 3e-3, kStrongColumn = 0.01, kExplainedShare = 0.15;

// A sidelobe has less than these: a share of the strongest path's energy, and a multiple of the
// mean over its column's cells.
constexpr double kSidelobeShare = 0.05, kSidelobePeak = 14;

// Off the grid a path is stronger than its peak, so a candidate needs only this share of the
// threshold.
constexpr double kOffGridLoss = 0.7;

// Standard deviations before the frame is seen. They only matter where it cannot tell: they stop
// close paths from growing huge opposite gains, and weak ones from wandering.
constexpr double kSpreads[kFading] = {3, 3, 1e4, 1e4, 0.05, 0.7};
constexpr double kFadingSpreads[kFading] = {1, 1, 0.02, 1e4, 0.01, 0.7};
constexpr double kTermSpread = 0.2;

}  // namespace

void JointEstimator::estimate(const cfloat* received, const cfloat* period, const Options& options,
                              const ChannelModel& guess) {
  options_ = options;
  model_ = guess;
  model_.phase_steps.assign(options.moving ? phase_steps_for(shape()) : 0, 0);
  phase_step_variance_ = 0;
  if (!load(received, period)) model_.paths.clear();
  fit_gains(model_);
  refit_all();
  if (!(fit_.energy() > 0)) return;

  for (int round = 0; round < kMostRounds; ++round) {
    grow();
    const bool merged = options.moving && merge_tones();
    const bool pruned = prune() || merged;
    if (!pair_all_again() && !pruned) break;
  }
  if (model_.paths.empty()) return;
  if (!options.moving) round_where_possible();
  if (model_.terms > 1) centre_clusters();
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

void JointEstimator::grow() {
  const auto most = [&]() -> size_t {
    const int moving = model_.terms > 1 ? kMostFadingPaths : kMostMovingPaths;
    return std::clamp(match_.observed() / 8, 1, options_.moving ? moving : kMostSteadyPaths);
  };
  while (model_.paths.size() < most()) {
    ColumnSearch::Peak peak;
    const bool found = next_candidate(peak);
    // A weak candidate may be only what the paths found so far have left by not being polished.
    if (!polished_ && !(found && peak.energy > kSureCandidate * shape().samples())) {
      refit_all();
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
  if (!polished_) refit_all();
}

bool JointEstimator::next_candidate(ColumnSearch::Peak& peak) {
  const int rows = shape().rows;
  const int first = options_.first_delay, last = std::min(options_.last_delay, first + rows - 1);
  match_.copy_residual(search_.frame());
  const std::vector<int>& columns = search_.transform();
  const double typical = search_.column_energy(columns[columns.size() / 2]);
  for (int i = 0; i < std::min<int>(kColumnsSearched, columns.size()); ++i) {
    peak = search_.search(columns[i], first, last);
    // A strong column that no expected delay explains holds a path outside the zero pad. It is
    // better reported than imitated.
    const double excess = search_.column_energy(columns[i]) - typical;
    if (!options_.moving && excess > kStrongColumn * shape().samples() &&
        peak.energy < kExplainedShare * excess) {
      const int spare = rows - (last - first + 1);
      const ColumnSearch::Peak outside =
          search_.search(columns[i], first - spare / 2, last + (spare + 1) / 2);
      if (outside.energy > 2 * peak.energy) peak = outside;
    }
    if (peak.energy > kOffGridLoss * threshold() && !is_sideband(peak) &&
        !is_sidelobe(peak, search_.column_energy(columns[i]))) {
      return true;
    }
  }
  return false;
}

// Another arrival's training fills a column, and its sidelobes there look like many weak paths.
bool JointEstimator::is_sidelobe(const ColumnSearch::Peak& peak, double column_energy) const {
  if (!options_.moving) return false;
  double strongest = 0;
  for (const PathModel& path : model_.paths) {
    strongest = std::max(strongest, path.moments(model_.terms).power * shape().samples());
  }
  return peak.energy < kSidelobeShare * strongest &&
         peak.energy < kSidelobePeak * column_energy / shape().rows;
}

// A path at the peak, with the gain and fraction of a Doppler bin that its blocks agree on.
PathModel JointEstimator::seed(const ColumnSearch::Peak& peak) {
  ChannelModel alone{{PathModel()}, {}};
  PathModel& path = alone.paths[0];
  path[kDelay] = peak.delay;
  path[kDoppler] = peak.doppler;
  if (peak.delay <= options_.last_delay) path.latest_delay = options_.last_delay;
  match_.probe(fit_.trajectories(alone));

  SplitRows& blocks = match_.correlations;
  for (int n = 0; n < shape().blocks && options_.moving; ++n) {
    blocks.set(0, n, blocks.get(0, n) * std::polar<float>(1, -model_.common_phase(n, shape())));
  }
  cdouble best = 0;
  for (int tenths = -6; tenths <= 6; ++tenths) {
    const double doppler = peak.doppler + (shape().blocks > 1 ? tenths / 10.0 : 0);
    const cdouble step = phasor(-doppler / shape().blocks);
    cdouble rotation = phasor(doppler / 2), sum = 0;
    for (int n = 0; n < shape().blocks; ++n, rotation *= step)
      sum += rotation * cdouble(blocks.get(0, n));
    if (std::norm(sum) <= std::norm(best)) continue;
    best = sum;
    path[kDoppler] = doppler;
  }
  path.set_complex(kGainRe, best / double(shape().samples()));
  return path;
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
  ChannelModel group{{near, model_.paths.end()}, model_.phase_steps, model_.terms};
  model_.paths.erase(near, model_.paths.end());
  match_.release(fit_.trajectories(group));
  return group;
}

void JointEstimator::rejoin(const ChannelModel& group) {
  model_.paths.insert(model_.paths.end(), group.paths.begin(), group.paths.end());
  polished_ = false;
}

// Drops paths that the others can do without. Returns whether it dropped any.
bool JointEstimator::prune() {
  bool pruned = false;
  for (int p = int(model_.paths.size()) - 1; p >= 0; --p) {
    if (pruned || p + 1 == int(model_.paths.size())) covariance();
    double evidence = 0;
    for (int term = 0; term < model_.terms; ++term) {
      const int i = p * model_.per_path() + term_place(term);
      evidence +=
          std::norm(model_.paths[p].term(term)) / (covariance_(i, i) + covariance_(i + 1, i + 1));
    }
    if (evidence > 2 * threshold() / noise()) continue;

    const ChannelModel before = model_;
    const double allowed = fit_.energy() + threshold();
    model_.paths.erase(model_.paths.begin() + p);
    match_.release_all();
    fit_gains(model_);
    refit_all();
    if (fit_.energy() < allowed) {
      pruned = true;
    } else {
      restore(before);
    }
  }
  return pruned;
}

void JointEstimator::refit(ChannelModel& model, double tolerance) {
  fit_.evaluate(model);
  if (model.paths.empty()) return;
  // The residual that stands in for the noise falls as the fit improves.
  for (double assumed = INFINITY; noise() < 0.5 * assumed;) {
    assumed = noise();
    if (options_.moving) phase_step_variance_ = fit_.phase_step_variance(model, assumed);
    fit_.refine(model, prior_for(model), assumed, tolerance,
                options_.moving && model.terms == 1 ? 8 : 25);
  }
}

void JointEstimator::refit_all() {
  match_.release_all();
  refit(model_, options_.moving ? kLooseTolerance : kTolerance);
  polished_ = true;
}

void JointEstimator::restore(const ChannelModel& model) {
  model_ = model;
  match_.release_all();
  fit_.evaluate(model_);
  polished_ = true;
}

// Least squares on the gains alone.
void JointEstimator::fit_gains(ChannelModel& model) {
  if (model.paths.empty()) return;
  for (PathModel& path : model.paths) path.pinned.set(kDoppler).set(kDelay).set(kRate).set(kDrift);
  fit_.evaluate(model);
  fit_.refine(model, prior_for(model), noise(), 1, 2);
  for (PathModel& path : model.paths) path.pinned.reset();
}

const Prior& JointEstimator::prior_for(const ChannelModel& model) {
  const int per_path = model.per_path();
  const double* spreads = model.terms > 1 ? kFadingSpreads : kSpreads;
  prior_.mean.assign(model.size(), 0);
  prior_.information.set_zero(model.size(), model.size());
  for (int i = 0; i < model.path_parameters(); ++i) {
    const int parameter = i % per_path;
    if (parameter == kDoppler || parameter == kDelay) {
      prior_.mean[i] = model.paths[i / per_path][parameter];
    }
    const double spread = parameter < kFading ? spreads[parameter] : kTermSpread;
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
  return std::max(chance, (options_.moving ? kLeastMovingPath : 0) * shape().samples());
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
