// The joint estimator's handling of clusters, on a moving channel.
#include "estimate/clusters.h"
#include "estimate/joint.h"

namespace otfsod {
namespace {

// Paths nearer than these, in samples and in bins, are not told apart.
constexpr double kResolvedDelay = 1.2, kResolvedDoppler = 0.3;

// The most that a phase-noise sideband has of its path's energy, per square radian of a step.
constexpr double kSidebandShare = 0.1;

// More echoes than this at one Doppler are cheaper to follow as diffuse scattering.
constexpr int kCrowdedCluster = 12;

// How alike the paths of a cluster are expected to be.
constexpr std::pair<Parameter, double> kTies[] = {
    {kDoppler, 0.003}, {kRate, 0.003}, {kDrift, 0.003}};

}  // namespace

// Phase noise too fast for the steps to follow leaves sidebands, which look like paths.
bool JointEstimator::is_sideband(const ColumnSearch::Peak& peak) const {
  return std::any_of(model_.paths.begin(), model_.paths.end(), [&](const PathModel& path) {
    const double energy = path.power() * shape().samples();
    return std::abs(path[kDelay] - peak.delay) < 1 &&
           std::abs(path[kDoppler] - peak.doppler) > kNeighbourReach &&
           peak.energy < kSidebandShare * phase_step_variance_ * energy;
  });
}

void JointEstimator::add_moving(PathModel path) {
  if (const int leader = cluster_around(path, model_).leader; leader >= 0) {
    for (const Parameter shared : {kRate, kDrift}) path[shared] = model_.paths[leader][shared];
  }
  model_.paths.push_back(path);
  refit_all();
}

bool JointEstimator::is_crowded() const {
  if (options_.rough && options_.most_paths && model_.paths.size() > options_.most_paths)
    return true;
  if (options_.moving && model_.paths.size() >= most_paths()) return true;
  return options_.moving && std::any_of(model_.paths.begin(), model_.paths.end(), [&](auto& path) {
           return cluster_around(path, model_).size > kCrowdedCluster;
         });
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
      const bool firm = parameter == kDrift && (cluster.rigid() || unresolved);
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
