#pragma once

#include "estimate/column_search.h"
#include "estimate/path_fit.h"
#include "estimate/period_match.h"

namespace otfsod {

// Fits paths to a training frame by orthogonal matching pursuit with off-grid refinement, as in
// Newtonized OMP (Mamandipoor, Ramasamy and Madhow, IEEE Trans. Signal Process. 64(19), 2016).
//
//   take_hints      adds the paths that the caller already knows roughly (joint_candidates.cc);
//   grow            finds the residual's best whole-numbered path (ColumnSearch), adds it, and
//                   refines it with the others (PathFit), until a further path would explain no
//                   more than noise does;
//   prune           drops paths that the rest can do without;
//   pair_all_again  tries paths of one column with each other's delays, which the cosine frame
//                   can hardly tell apart (joint_pairing.cc).
// These repeat until nothing changes. A steady fit then rounds what it can to whole numbers
// (joint_simplify.cc). A moving fit ties the paths of a cluster together (joint_clusters.cc).
class JointEstimator {
 public:
  struct Options {
    double max_doppler = 0;
    int first_delay = 0, last_delay = 0;
    double delay_ambiguity = 0;  // the period's tones repeat after this delay; 0 if it has none
    double noise_var = -1;       // negative: measure it
    bool moving = false;         // fit drift, Doppler rate and phase noise too
    int head_blocks = 0, tail_blocks = 0;  // left out, because they are damaged
    double least_power = 0;                // of a path
    size_t most_paths = 0;                 // of a rough fit, if it has a limit of its own
    bool rough = false;  // another fit will start from this one's paths, and polish them
  };

  JointEstimator(const FrameShape& shape, int reach)
      : match_(shape, reach), fit_(shape), search_(shape) {}

  // Starts from the paths of `guess`, whose gains are ignored. A moving fit then tries `hints`,
  // which need only be roughly right, before it searches.
  void estimate(const cfloat* received, const cfloat* period, const Options& options,
                const ChannelModel& guess = {}, const std::vector<PathModel>& hints = {});

  std::vector<Path> paths() const;
  double noise_var() const;

  // The fit itself, for a frame that has been multiplied by scale().
  const ChannelModel& model() const { return model_; }
  const Matrix& covariance();
  double scale() const { return received_scale_ / period_scale_; }

  double phase_step_variance() const { return phase_step_variance_; }

  // Whether a moving fit has stopped because it has too many paths, in all or at one Doppler.
  bool is_crowded() const;

  const FrameShape& shape() const { return match_.shape; }

 private:
  // A fit stops when a step would gain less than this many noise variances.
  static constexpr double kTolerance = 0.05, kLooseTolerance = 2;

  bool load(const cfloat* received, const cfloat* period);
  size_t most_paths() const;
  void grow();
  bool next_candidate(ColumnSearch::Peak& peak);
  bool is_sidelobe(const ColumnSearch::Peak& peak, double column_energy) const;
  PathModel seed(const ColumnSearch::Peak& peak);
  double tune(PathModel& path, int probed);
  void take_hints(const std::vector<PathModel>& hints);
  void add(const PathModel& path);
  double evidence_for(int p);
  bool prune();
  ChannelModel take_neighbours(const PathModel& path);
  void rejoin(const ChannelModel& group);
  void add_at_best_doppler(ChannelModel& group, const PathModel& path);
  bool pair_again(ChannelModel& group, const PathModel& centre);
  bool pair_all_again();
  void round_where_possible();

  bool is_sideband(const ColumnSearch::Peak& peak) const;
  void add_moving(PathModel path);
  void tie_clusters(const ChannelModel& model);

  void refit(ChannelModel& model, double tolerance, double wanted_energy = INFINITY);
  void refit_all();
  void refit_from_gains(double wanted_energy = INFINITY);
  void polish(double wanted_energy = INFINITY);
  void restore(const ChannelModel& model);
  void fit_gains(ChannelModel& model);
  const Prior& prior_for(const ChannelModel& model);
  double tolerance() const;
  double noise() const;
  double threshold() const;

  PeriodMatch match_;
  PathFit fit_;
  ColumnSearch search_;
  Options options_;
  ChannelModel model_;
  Prior prior_;
  Matrix covariance_;
  Buffer<cfloat> period_;
  double received_scale_ = 1, period_scale_ = 1, phase_step_variance_ = 0;
  ChannelModel hinted_;
  double slack_ = 0;       // energy that a moving fit may leave unexplained by stopping early
  bool polished_ = false;  // all paths have been refined together since the last change
};

}  // namespace otfsod
