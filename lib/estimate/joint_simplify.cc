// The joint estimator's last step: whole numbers wherever they fit as well.
#include <algorithm>

#include "estimate/joint.h"

namespace otfsod {
namespace {

// The most, in noise variances, that a simpler value may cost. A true one costs more than this
// once in 15,000 times.
constexpr double kSimplicityBonus = 8;

}  // namespace

// Pins delays and Dopplers to whole numbers, the cheapest first, moving the others to make up.
void JointEstimator::round_where_possible() {
  const ChannelModel before = model_;
  const int per_path = model_.per_path();
  double allowed = fit_.energy() + kSimplicityBonus * noise();
  covariance();
  bool changed = false;
  while (true) {
    int cheapest = -1;
    double least_cost = kSimplicityBonus, target = 0;
    for (int i = 0; i < model_.path_parameters(); ++i) {
      if (model_.pinned(i) || !(covariance_(i, i) > 0)) continue;
      if (i % per_path != kDelay && i % per_path != kDoppler) continue;
      const double value = std::round(model_[i]) + 0.0;
      const double cost = std::pow(value - model_[i], 2) / (2 * covariance_(i, i));
      if (cost < least_cost) std::tie(cheapest, least_cost, target) = std::tuple(i, cost, value);
    }
    if (cheapest < 0) break;

    const std::vector<double> column(covariance_.row(cheapest),
                                     covariance_.row(cheapest) + model_.size());
    const double move = (target - model_[cheapest]) / column[cheapest];
    for (int i = 0; i < model_.size(); ++i) {
      if (!model_.pinned(i)) model_[i] += column[i] * move;
    }
    model_[cheapest] = target;
    model_.paths[cheapest / per_path].pinned.set(cheapest % per_path);
    condition(column.data(), column[cheapest], covariance_);
    allowed += least_cost * noise();
    changed = true;
  }
  if (!changed) return;
  for (PathModel& path : model_.paths) path[kDelay] = std::min(path[kDelay], path.latest_delay);
  refit_all();
  if (fit_.energy() > allowed) restore(before);
}

}  // namespace otfsod
