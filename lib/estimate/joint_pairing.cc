// The joint estimator's pairing of delays with Dopplers, for the cosine frame.
//
// Its pilot shows a delay but not the Doppler alias, and its tones show the alias but the delay
// only to within half a cycle. Paths in one column can therefore fit almost as well with each
// other's delays or, if their pilots cancel, moved together. No move of one path undoes that.
#include <Eigen/Cholesky>
#include <algorithm>
#include <utility>

#include "estimate/joint.h"

namespace otfsod {
namespace {

constexpr double kSameColumn = 1;
constexpr double kSameDoppler = 0.2, kSameDelay = 0.1;
constexpr int kFurthestShift = 8;
constexpr size_t kLargestGroup = 6;
constexpr int kChoicesRefined = 3;

// A choice that explains less than this share of what the present one does will not catch up.
constexpr double kHopefulShare = 0.98;

// A choice of one alternative for each path, and the energy that it explains.
struct Choice {
  std::vector<int> alternatives;
  double energy;
};

// Least squares on any few of a list of paths, each with its slope so that delays may be rough.
class Dictionary {
 public:
  Dictionary(PathFit& fit, PeriodMatch& match, ChannelModel paths) : size_(2 * paths.paths.size()) {
    const int blocks = match.shape.blocks, count = paths.paths.size();
    for (PathModel& path : paths.paths) path.set_gain(1);
    std::vector<Trajectory> trajectories = fit.trajectories(paths);
    SplitRows carriers;
    carriers.resize(count, blocks);
    for (int p = 0; p < count; ++p) {
      for (int n = 0; n < blocks; ++n)
        carriers.set(p, n, std::exchange(trajectories[p].gain[n], 0));
    }
    match.evaluate(trajectories);
    correlations_.setZero(size_);
    for (int i = 0; i < size_; ++i) {
      for (int n = 0; n < blocks; ++n) {
        correlations_[i] += std::conj(carriers.get(i / 2, n)) * match.correlations.get(i, n);
      }
    }
    for (int p = 0; p < count; ++p) {
      carriers.set(p, 0, carriers.get(p, 0) * std::sqrt(match.first_block_shares[p]));
    }
    std::vector<cfloat> over_time;
    add_inner_products(carriers, 1, over_time);
    gram_.resize(size_, size_);
    for (int i = 0; i < size_; ++i) {
      for (int j = 0; j < size_; ++j) {
        gram_(i, j) = match.overlaps[i * size_ + j] * over_time[i / 2 * count + j / 2];
      }
    }
    gram_.diagonal() *= 1 + 1e-5;
  }

  double explained(const std::vector<int>& chosen) {
    columns_.clear();
    for (const int p : chosen) columns_.insert(columns_.end(), {2 * p, 2 * p + 1});
    system_ = gram_(columns_, columns_);
    right_side_ = correlations_(columns_);
    Eigen::LLT<Eigen::Ref<Eigen::MatrixXcd>>(system_).matrixL().solveInPlace(right_side_);
    return right_side_.allFinite() ? right_side_.squaredNorm() : 0;
  }

 private:
  int size_;
  std::vector<int> columns_;
  Eigen::MatrixXcd gram_, system_;
  Eigen::VectorXcd correlations_, right_side_;
};

// Each path as it is, then moved by half cycles, then with each other path's delay or Doppler.
// Path p's alternatives start at starts[p].
ChannelModel list_alternatives(const std::vector<PathModel>& paths,
                               const JointEstimator::Options& options, std::vector<int>& starts) {
  ChannelModel list;
  for (const PathModel& path : paths) {
    starts.push_back(list.paths.size());
    const auto offer = [&](double delay, double doppler) {
      if (delay < options.first_delay - 0.5 || delay > options.last_delay + 0.5) return;
      for (size_t i = starts.back(); i < list.paths.size(); ++i) {
        if (std::abs(list.paths[i][kDelay] - delay) < kSameDelay &&
            std::abs(list.paths[i][kDoppler] - doppler) < kSameDoppler) {
          return;
        }
      }
      PathModel& alternative = list.paths.emplace_back(path);
      alternative[kDelay] = std::min(delay, path.latest_delay);
      alternative[kDoppler] = doppler;
    };
    list.paths.push_back(path);
    for (int shift = -kFurthestShift; shift <= kFurthestShift; ++shift) {
      offer(path[kDelay] + shift * options.delay_ambiguity, path[kDoppler]);
    }
    for (const PathModel& other : paths) {
      offer(other[kDelay], path[kDoppler]);
      offer(path[kDelay], other[kDoppler]);
    }
  }
  starts.push_back(list.paths.size());
  return list;
}

// Every way to change one or two paths, the best first.
std::vector<Choice> rank_changes(Dictionary& dictionary, const std::vector<int>& starts) {
  const std::vector<int> present(starts.begin(), starts.end() - 1);
  std::vector<Choice> choices;
  const auto consider = [&](const std::vector<int>& chosen) {
    choices.push_back({chosen, dictionary.explained(chosen)});
  };
  for (size_t p = 0; p < present.size(); ++p) {
    for (int i = starts[p] + 1; i < starts[p + 1]; ++i) {
      std::vector<int> chosen = present;
      chosen[p] = i;
      consider(chosen);
      for (size_t other = 0; other < p; chosen[other] = present[other], ++other) {
        while (++chosen[other] < starts[other + 1]) consider(chosen);
      }
    }
  }
  std::sort(choices.begin(), choices.end(),
            [](const Choice& a, const Choice& b) { return a.energy > b.energy; });
  return choices;
}

}  // namespace

// The search sees only the residual, from which the neighbours have taken their tones. So a path
// that shares a neighbour's Doppler may show best at an alias that has no tones at all.
void JointEstimator::add_at_best_doppler(ChannelModel& group, const PathModel& path) {
  const ChannelModel neighbours = group;
  group.paths.push_back(path);
  fit_.evaluate(group);
  refit(group, kLooseTolerance);
  if (!options_.delay_ambiguity) return;

  double least_energy = fit_.energy();
  std::vector<double> tried = {path[kDoppler]};
  for (const PathModel& neighbour : neighbours.paths) {
    const auto same = [&](double k) { return std::abs(k - neighbour[kDoppler]) < kSameDoppler; };
    if (column_distance(path, neighbour, shape()) > kSameColumn) continue;
    if (std::any_of(tried.begin(), tried.end(), same)) continue;
    tried.push_back(neighbour[kDoppler]);

    ChannelModel trial = neighbours;
    PathModel& moved = trial.paths.emplace_back(path);
    moved[kDoppler] = neighbour[kDoppler];
    if (std::abs(moved[kDelay] - neighbour[kDelay]) < 0.1) moved[kDelay] -= 0.5;
    fit_gains(trial);
    refit(trial, kLooseTolerance);
    if (fit_.energy() < least_energy) {
      least_energy = fit_.energy();
      group = trial;
    }
  }
  if (tried.size() > 1) fit_.evaluate(group);
}

// Returns whether the group, to which the fit must be restricted, has changed.
bool JointEstimator::pair_again(ChannelModel& group, const PathModel& centre) {
  const auto in_column = [&](const PathModel& path) {
    return column_distance(path, centre, shape()) < kSameColumn;
  };
  if (!options_.delay_ambiguity || group.paths.size() > kLargestGroup ||
      std::count_if(group.paths.begin(), group.paths.end(), in_column) < 2) {
    return false;
  }
  for (int changes = 0;; ++changes) {
    double needed = fit_.energy() - noise();
    std::vector<int> starts;
    const ChannelModel alternatives = list_alternatives(group.paths, options_, starts);
    Dictionary dictionary(fit_, match_, alternatives);
    std::vector<Choice> choices = rank_changes(dictionary, starts);
    choices.resize(std::min<size_t>(choices.size(), kChoicesRefined));

    const double present = dictionary.explained({starts.begin(), starts.end() - 1});
    bool better = false;
    for (const Choice& choice : choices) {
      if (choice.energy < kHopefulShare * present - threshold()) break;
      ChannelModel trial{{}, group.phase_steps};
      for (const int i : choice.alternatives) trial.paths.push_back(alternatives.paths[i]);
      fit_gains(trial);
      refit(trial, kTolerance);
      if (fit_.energy() >= needed) continue;
      needed = fit_.energy();
      group = trial;
      better = true;
    }
    fit_.evaluate(group);
    if (!better || changes == int(kLargestGroup)) return better || changes > 0;
  }
}

bool JointEstimator::pair_all_again() {
  if (!options_.delay_ambiguity) return false;
  bool changed = false;
  const std::vector<PathModel> centres = model_.paths;
  for (auto centre = centres.begin(); centre != centres.end(); ++centre) {
    const auto in_column = [&](const PathModel& path) {
      return column_distance(path, *centre, shape()) < kSameColumn;
    };
    // Once for each shared column, at its second path.
    if (std::count_if(centres.begin(), centre, in_column) != 1) continue;
    ChannelModel group = take_neighbours(*centre);
    changed |= pair_again(group, *centre);
    rejoin(group);
  }
  if (!polished_) refit_all();
  return changed;
}

}  // namespace otfsod
