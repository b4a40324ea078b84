// The joint estimator's handling of clusters and fading, on a moving channel.
#include "estimate/clusters.h"
#include "estimate/joint.h"

namespace otfsod {
namespace {

// A new path this near another, in bins and in samples, may be only the other's fading.
constexpr double kFadingReach = 3;

// Each further number in the model must explain this many noise variances; chance gives 0.5.
constexpr double kParameterPrice = 2;

// How alike the paths of a cluster are expected to be.
constexpr std::pair<Parameter, double> kTies[] = {{kDoppler, 0.003}, {kRate, 0.003}, {kDrift, 0.003}};

}  // namespace

// Adds the path, or gives the envelopes more terms if that explains the frame better.
void JointEstimator::add_moving(PathModel path) {
  const ChannelModel before = model_;
  if (const int leader = cluster_around(path, model_).leader; leader >= 0) {
    for (const Parameter shared : {kRate, kDrift}) path[shared] = model_.paths[leader][shared];
    if (model_.terms > 1) path[kDoppler] = model_.paths[leader][kDoppler];
  }
  model_.paths.push_back(path);
  if (model_.terms > 1) fit_gains(model_);
  refit_all();

  const auto near = [&](const PathModel& other) {
    return std::hypot(other[kDoppler] - path[kDoppler], other[kDelay] - path[kDelay]) < kFadingReach;
  };
  if (model_.terms == kMostTerms || std::none_of(before.paths.begin(), before.paths.end(), near)) {
    return;
  }
  const int terms = terms_that_beat(before, fit_.energy() + kParameterPrice * noise() * model_.per_path());
  if (!terms) return fit_.evaluate(model_);
  model_ = before;
  model_.terms = terms;
  fit_gains(model_);
  centre_clusters();
}

// The best number of terms, above the model's, with which it would leave less than `energy`; or 0.
int JointEstimator::terms_that_beat(const ChannelModel& model, double energy) {
  const double variance = noise();
  int best = 0;
  for (const int terms : kTermCounts) {
    if (terms <= model.terms) continue;
    ChannelModel richer = model;
    richer.terms = terms;
    fit_.evaluate(richer);
    fit_.plan_step(richer, prior_for(richer), variance);
    const double price = kParameterPrice * variance * (richer.size() - model.size());
    const double cost = fit_.energy() - fit_.energy_saved_by_step() + price;
    if (cost < energy) std::tie(best, energy) = std::pair(terms, cost);
  }
  return best;
}

// A fading path's own Doppler is only that of the moment. Its cluster's lasts.
void JointEstimator::centre_clusters() {
  const ChannelModel before = model_;
  const double radius = cluster_radius(model_);
  for (PathModel& path : model_.paths) {
    double power = 1e-30, moment = 0;
    for (const PathModel& other : before.paths) {
      const double apart = other[kDoppler] - path[kDoppler];
      if (std::abs(apart) > radius) continue;
      const PathModel::Moments moments = other.moments(model_.terms);
      power += moments.power;
      moment += moments.power * apart + moments.turning / (2 * kPi);
    }
    path[kDoppler] += std::clamp(moment / power, -radius, radius);
    path[kRate] = 0;
  }
  fit_gains(model_);
  refit_all();
}

// Paths closer than the resolution can fit one frame well with motions that cancel there and part
// later. So each is drawn toward its leader's motion, by a Cauchy prior that real differences break.
void JointEstimator::tie_clusters(const ChannelModel& model) {
  for (size_t p = 0; p < model.paths.size(); ++p) {
    const Cluster cluster = cluster_around(model.paths[p], model);
 const int leader = cluster.leader;
    if (leader < 0 || leader == int(p)) continue;
    for (const auto& [parameter, spread] : kTies) {
      const int i = p * model.per_path() + parameter, j = leader * model.per_path() + parameter;
      const double apart = model.paths[p][parameter] - model.paths[leader][parameter];
      const bool firm = model.terms > 1 || (cluster.rigid() && parameter == kDrift);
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
