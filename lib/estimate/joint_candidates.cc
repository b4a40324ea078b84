// Where the joint estimator looks for its next paths: in the residual's columns, and among hints.
#include <algorithm>

#include "estimate/clusters.h"
#include "estimate/joint.h"

namespace otfsod {
namespace {

constexpr int kColumnsSearched = 4;

// A moving fit searches only columns that stand out from the noise by this many deviations. On the
// default grid, a path that does not is under a 200th of the noise.
constexpr double kColumnDeviations = 3;

// A column with this share of the frame's energy is worth searching outside the zero pad, if under
// kExplainedShare of it is explained.
constexpr double kStrongColumn = 0.01, kExplainedShare = 0.15;

// A sidelobe has less than these: a share of the strongest path's energy, and a multiple of the
// mean over its column's cells.
constexpr double kSidelobeShare = 0.05, kSidelobePeak = 14;

// Off the grid a path is stronger than its peak, so a candidate needs only this share of the
// threshold.
constexpr double kOffGridLoss = 0.7;

// Hints with this share of the strongest one's energy are taken with it.
constexpr double kHintShare = 0.1;

// A hint must explain this many thresholds. Its fit may leave this share of the strongest one.
constexpr double kSureHint = 4, kSlackOfHint = 0.02;

}  // namespace

bool JointEstimator::next_candidate(ColumnSearch::Peak& peak) {
  const int rows = shape().rows;
  const int first = options_.first_delay, last = std::min(options_.last_delay, first + rows - 1);
  const std::vector<int>& columns = search_.rank_columns(match_.residual);
  const double typical = search_.column_energy(columns[columns.size() / 2]);
  for (int i = 0; i < std::min<int>(kColumnsSearched, columns.size()); ++i) {
    const double excess = search_.column_energy(columns[i]) - typical;
    if (options_.moving && excess < std::max(kColumnDeviations * typical / std::sqrt(rows),
                                             kOffGridLoss * threshold()))
      break;
    peak = search_.search(columns[i], first, last);
    // A strong column that no expected delay explains holds a path outside the zero pad. It is
    // better reported than imitated.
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

// Another arrival's training fills a column, and its sidelobes there look like many weak paths. In
// the column of a strong path, those are more likely its echoes.
bool JointEstimator::is_sidelobe(const ColumnSearch::Peak& peak, double column_energy) const {
  if (!options_.moving) return false;
  double strongest = 0, apart = 0;
  for (const PathModel& path : model_.paths) {
    if (path.power() * shape().samples() < strongest) continue;
    strongest = path.power() * shape().samples();
    apart = std::abs(std::remainder(path[kDoppler] - peak.doppler, shape().blocks));
  }
  if (apart < 1) return false;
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
  tune(path, 0);
  return path;
}

// Gives path `probed` of the last probe a gain and a finer Doppler. Returns the energy it explains.
double JointEstimator::tune(PathModel& path, int probed) {
  const int row = 2 * probed;
  const double first = path[kDoppler];
  SplitRows& blocks = match_.correlations;
  for (int n = 0; n < shape().blocks && options_.moving; ++n) {
    blocks.set(row, n, blocks.get(row, n) * std::polar<float>(1, -model_.common_phase(n, shape())));
  }
  cdouble best = 0;
  for (int tenths = -6; tenths <= 6; ++tenths) {
    const double doppler = first + (shape().blocks > 1 ? tenths / 10.0 : 0);
    const cdouble step = phasor(-doppler / shape().blocks);
    cdouble rotation = phasor(doppler / 2), sum = 0;
    for (int n = 0; n < shape().blocks; ++n, rotation *= step)
      sum += rotation * cdouble(blocks.get(row, n));
    if (std::norm(sum) <= std::norm(best)) continue;
    best = sum;
    path[kDoppler] = doppler;
  }
  path.set_gain(best / double(shape().samples()));
  return std::norm(best) / shape().samples();
}

// Adds the hints that the residual bears out, many at once. Weak ones wait for a later turn, since
// they may be sidelobes of the strong. Those near a path are left to the search, which can tell a
// second path from an error in the first.
void JointEstimator::take_hints(const std::vector<PathModel>& hints) {
  hinted_.paths = hints;
  const auto is_near = [&](const PathModel& hint) { return has_neighbour(hint, model_); };
  while (!hinted_.paths.empty()) {
    match_.probe(fit_.trajectories(hinted_));
    double strongest = 0;
    for (size_t p = 0; p < hinted_.paths.size(); ++p) {
      PathModel& hint = hinted_.paths[p];
      const double energy = tune(hint, p);
      const ColumnSearch::Peak peak{int(std::lround(hint[kDelay])), int(hint[kDoppler]), energy};
      if (energy < kSureHint * threshold() || is_sideband(peak)) hint.set_gain(0);
      strongest = std::max(strongest, std::norm(hint.gain()));
    }
    const size_t before = model_.paths.size();
    for (const PathModel& hint : hinted_.paths) {
      if (std::norm(hint.gain()) > kHintShare * strongest && !is_near(hint) &&
          model_.paths.size() < most_paths()) {
        model_.paths.push_back(hint);
        model_.paths.back().latest_delay = std::max<double>(hint[kDelay], options_.last_delay);
      }
    }
    if (model_.paths.size() == before) return;
    slack_ = kSlackOfHint * strongest * shape().samples();
    refit_all();
    const auto is_spent = [&](const PathModel& hint) {
      return hint.gain() == 0.0 || is_near(hint);
    };
    hinted_.paths.erase(std::remove_if(hinted_.paths.begin(), hinted_.paths.end(), is_spent),
                        hinted_.paths.end());
  }
}

}  // namespace otfsod
