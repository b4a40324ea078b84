#include "receive/branch.h"

#include <algorithm>

namespace otfsod {
namespace {

// The raised cosine's tails beyond this are 47 dB down, under the error of the radio's filters.
constexpr int kFitReach = 6;

}  // namespace

Branch::Branch(const FrameShape& shape)
    : estimator_(shape, kFitReach),
      tracker_(shape, kFitReach),
      zak_(shape.rows, shape.blocks),
      period_(shape.rows) {}

void Branch::estimate_coarsely(const cfloat* received, const cfloat* period,
                               const JointEstimator::Options& options,
                               const std::vector<Hint>& hints) {
  std::copy_n(period, period_.size(), period_.begin());
  options_ = options;
  options_.rough = true;
  std::vector<PathModel> hinted;
  for (const auto& [delay, doppler, drift] : hints) {
    if (!(delay >= 0 && delay <= options.last_delay && std::abs(doppler) < options.max_doppler))
      continue;
    PathModel& path = hinted.emplace_back();
    path[kDelay] = delay;
    path[kDoppler] = doppler;
    path[kDrift] = drift;
  }
  estimator_.estimate(received, period, options_, {}, hinted);
  is_tracked_ = false;
}

void Branch::train(const cfloat* received, const Path& reference) {
  ChannelModel guess = estimator_.model();
  double earliest = 0, latest = shape().zero_pad;
  for (PathModel& path : guess.paths) {
    path[kDelay] -= reference.delay + reference.delay_drift / 2;
    path[kDrift] -= reference.delay_drift;
    path[kDoppler] -= reference.doppler;
    path.latest_delay = INFINITY;
    earliest = std::min(earliest, path[kDelay]);
    latest = std::max(latest, path[kDelay]);
  }
  options_.rough = false;
  options_.first_delay = std::max<double>(std::floor(earliest), -shape().rows);
  options_.last_delay = std::min<double>(std::ceil(latest), shape().rows);
  estimator_.estimate(received, period_.data(), options_, guess);
  tracker_.start(estimator_);
  is_tracked_ = true;
}

bool Branch::update(const cfloat* received, const cfloat* known, Tracker::Evidence evidence,
                    bool is_residual) {
  if (tracker_.model().paths.empty()) return false;
  return tracker_.correct(received, known, evidence, is_residual);
}

bool Branch::update_from_symbols(const cfloat* received, const cfloat* symbols,
                                 Tracker::Evidence evidence) {
  known_.resize(shape().samples());
  zak_.inverse(symbols, known_.data());
  return update(received, known_.data(), evidence);
}

std::vector<Path> Branch::present_paths() const {
  std::vector<Path> paths;
  for (const PathModel& model : tracker_.model().paths) {
    paths.push_back(model.as_path(shape()));
    paths.back().gain /= estimator_.scale();
  }
  return paths;
}

std::pair<double, double> Branch::delay_extent(int frame) const {
  double least = INFINITY, greatest = -INFINITY;
  for (const Path& path : paths()) {
    for (const int end : {frame, frame + 1}) {
      const double delay = path.delay + path.delay_drift * end;
      least = std::min(least, delay), greatest = std::max(greatest, delay);
    }
  }
  return {std::max<double>(least, -shape().rows), std::min<double>(greatest, shape().rows)};
}

std::vector<Path> Branch::paths() const {
  std::vector<Path> paths = estimator_.paths();
  for (size_t p = 0; p < paths.size() && is_tracked_ && tracker_.frames() > 0; ++p) {
    paths[p].doppler += (paths[p].doppler_rate - tracker_.model().paths[p][kRate]) / 2;
    paths[p].doppler_rate = tracker_.model().paths[p][kRate];
    paths[p].delay_drift = tracker_.model().paths[p][kDrift];
  }
  return paths;
}

}  // namespace otfsod
