// The joint estimator's handling of clusters and fading, on a moving channel.
#include <optional>

#include "estimate/clusters.h"
#include "estimate/joint.h"

namespace otfsod {
namespace {

// Each further number in the model must explain this many noise variances; chance gives 0.5.
constexpr double kParameterPrice = 2;

// Paths nearer than these, in samples and in bins, are one tap, one tone, and not told apart.
constexpr double kSameDelay = 0.3, kSameDoppler = 0.1;
constexpr double kResolvedDelay = 1.2, kResolvedDoppler = 0.3;

// The most that a phase-noise sideband has of its path's energy, per square radian of a step.
constexpr double kSidebandShare = 0.1;

// How alike the paths of a cluster are expected to be.
constexpr std::pair<Parameter, double> kTies[] = {
    {kDoppler, 0.003}, {kRate, 0.003}, {kDrift, 0.003}};

}  // namespace

ChannelModel centred(const ChannelModel& model, int terms) {
  ChannelModel result = model;
  result.terms = terms;
  // The envelopes take over whatever fading the common phase has been standing in for.
  if (terms > model.terms) std::fill(result.phase_steps.begin(), result.phase_steps.end(), 0);
  const double radius = cluster_radius(result);
  for (PathModel& path : result.paths) {
    double power = 1e-30, doppler = 0, drift = 0;
    for (const PathModel& other : model.paths) {
      const double apart = other[kDoppler] - path[kDoppler];
      if (std::abs(apart) > radius) continue;
      const PathModel::Moments moments = other.moments(model.terms);
      power += moments.power;
      doppler += moments.power * apart + moments.turning / (2 * kPi);
      drift += moments.power * other[kDrift];
    }
    path[kDoppler] += std::clamp(doppler / power, -radius, radius);
    path[kRate] = 0;
    path[kDrift] = drift / power;
  }
  return result;
}

void JointEstimator::centre_clusters() {
  model_ = centred(model_, model_.terms);
  refit_from_gains();
}

// Phase noise too fast for the steps to follow leaves sidebands, which look like paths.
bool JointEstimator::is_sideband(const ColumnSearch::Peak& peak) const {
  return std::any_of(model_.paths.begin(), model_.paths.end(), [&](const PathModel& path) {
    const double energy = path.moments(model_.terms).power * shape().samples();
    return std::abs(path[kDelay] - peak.delay) < 1 &&
           std::abs(path[kDoppler] - peak.doppler) > kFadingReach &&
           peak.energy < kSidebandShare * phase_step_variance_ * energy;
  });
}

// Tones at one delay may fit a fading tap for a frame, but foretell nothing. Returns whether richer
// envelopes fit as well, and have been taken.
bool JointEstimator::merge_tones() {
  bool tones = false;
  for (size_t p = 0; p < model_.paths.size(); ++p) {
    for (size_t other = 0; other < p; ++other) {
      const auto apart = [&](int i) {
        return std::abs(model_.paths[p][i] - model_.paths[other][i]);
      };
      tones |= apart(kDelay) < kSameDelay && apart(kDoppler) > kSameDoppler &&
               apart(kDoppler) < kFadingReach;
    }
  }
  return tones && enrich(model_, fit_.energy());
}

// Adds the path, or gives the envelopes more terms if that explains the frame better.
void JointEstimator::add_moving(PathModel path) {
  const ChannelModel before = model_;
  if (const int leader = cluster_around(path, model_).leader; leader >= 0) {
    for (const Parameter shared : {kRate, kDrift}) path[shared] = model_.paths[leader][shared];
    if (model_.terms > 1) path[kDoppler] = model_.paths[leader][kDoppler];
  }
  model_.paths.push_back(path);
  model_.terms > 1 ? refit_from_gains() : refit_all();

  if (has_neighbour(path, before)) {
    enrich(before, fit_.energy() + kParameterPrice * noise() * model_.per_path());
  }
}

// Takes the best form of `model` with more terms, if one would leave less than `energy`.
bool JointEstimator::enrich(const ChannelModel& model, double energy) {
  if (model.terms == kMostTerms) return false;
  const double variance = noise();
  std::optional<ChannelModel> best;
  const auto consider = [&](ChannelModel richer) {
    fit_.evaluate(richer);
    fit_.plan_step(richer, prior_for(richer), variance);
    const double price = kParameterPrice * variance * (richer.size() - model.size());
    const double cost = fit_.energy() - fit_.energy_saved_by_step() + price;
    if (cost < energy) std::tie(best, energy) = std::pair(richer, cost);
  };
  for (const int terms : kTermCounts) {
    if (terms > model.terms) consider(centred(model, terms));
  }
  if (!best) {
    fit_.evaluate(model_);
    return false;
  }
  // Fading moves power from tap to tap, which the poorer model may have taken for drift.
  ChannelModel still = *best;
  for (PathModel& path : still.paths) path[kDrift] = 0;
  consider(still);
  model_ = *best;
  fit_gains(model_);
  centre_clusters();
  return true;
}

// Paths closer than the resolution can fit one frame well with motions that cancel there and part
// later. So each is drawn toward its leader's motion, by a prior that real differences can break.
void JointEstimator::tie_clusters(const ChannelModel& model) {
  for (size_t p = 0; p < model.paths.size(); ++p) {
    const Cluster cluster = cluster_around(model.paths[p], model);
    const int leader = cluster.leader;
    if (leader < 0 || leader == int(p)) continue;
    for (const auto& [parameter, spread] : kTies) {
      const int i = p * model.per_path() + parameter, j = leader * model.per_path() + parameter;
      const double apart = model.paths[p][parameter] - model.paths[leader][parameter];
      const bool unresolved =
          std::abs(model.paths[p][kDelay] - model.paths[leader][kDelay]) < kResolvedDelay &&
          std::abs(model.paths[p][kDoppler] - model.paths[leader][kDoppler]) < kResolvedDoppler;
      const bool firm = model.terms > 1 || (parameter == kDrift && (cluster.rigid() || unresolved));
      const double information = 2 / (spread * spread + (firm ? 0 : apart * apart));
      prior_.information(i, i) += information;
      prior_.information(j, j) += information;
      prior_.information(i, j) -= information;
      prior_.information(j, i) -= information;
      prior_.mean[i] = prior_.mean[j];
    }
  }
}

}  // namespace otfsod
