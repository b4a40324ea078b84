#pragma once

#include <Eigen/Core>

#include "estimate/channel_model.h"
#include "estimate/frame_match.h"

namespace otfsod {

// A Gaussian belief about a ChannelModel's parameters.
struct Prior {
  Eigen::VectorXd mean;
  Eigen::MatrixXd information;
};

// Inverts a positive definite matrix. Returns half the log of its determinant.
double invert(const Eigen::MatrixXd& matrix, Eigen::MatrixXd& inverse);

// Levenberg-Marquardt on the cost  residual energy / noise + the prior's negative log.
class PathFit {
 public:
  PathFit(const FrameShape& shape, int reach, int parts = 1) : match(shape, reach, parts) {}

  // Takes the model as it stands: sets the residual, energy() and the normal equations.
  void evaluate(ChannelModel& model);

  // Improves the model last evaluated, until a step would gain less than `tolerance`.
  void refine(ChannelModel& model, const Prior& prior, double noise, double tolerance,
              int max_steps);

  // Plans one Gauss-Newton step, and returns how far it would take the cost from energy() / noise.
  double plan_step(ChannelModel& model, const Prior& prior, double noise, double damping = 0);
  double energy_saved_by_step() const;
  // Half the log determinant of the information that the step was planned with.
  double log_certainty() const { return system_.diagonal().array().log().sum(); }
  void take_step(ChannelModel& model) const;

  // Makes the fit work on `model` alone, leaving the other paths subtracted.
  void restrict_to(const ChannelModel& model);

  // Says that the frame received has had `model` taken out.
  void put_back(const ChannelModel& model);

  double energy() const { return energy_; }
  double residual_variance() const { return energy_ / match.observed(); }

  // Of the model last evaluated or refined. Pinned parameters have none.
  void covariance(ChannelModel& model, const Prior& prior, double noise, Eigen::MatrixXd& result);

  // The variance of a phase step, judged by how rough the frame's common phase is. Noise can make
  // it negative.
  double phase_step_variance(const ChannelModel& model, double noise) const;

  // The size of the frame last evaluated against the model's, whatever its phase does.
  double relative_size(const ChannelModel& model) const;

  // Moves the common phase to where the frame last evaluated shows it, however far that is.
  void align_phase(ChannelModel& model) const;

  const std::vector<Trajectory>& trajectories(const ChannelModel& model);

  FrameMatch match;

 private:
  double prior_cost(ChannelModel& model, const Prior& prior);
  void linearise(const ChannelModel& model);
  void weigh_parameters(const ChannelModel& model);
  void linearise_phase_steps(const ChannelModel& model);
  double combine(ChannelModel& model, const Prior& prior, double noise, double damping);

  double energy_ = 0;
  std::vector<Trajectory> trajectories_;
  std::vector<cfloat> carriers_, weight_overlaps_, model_overlaps_;
  SplitRows
      weights_;  // by block, what multiplies an regressor or slope in each parameter's derivative
  std::vector<int> bases_;  // which of the regressors and slopes that is
  std::vector<double> block_energy_;
  std::vector<cdouble> block_errors_;  // of the whole model with the residual
  ChannelModel candidate_;
  Eigen::MatrixXd curvature_, system_;
  Eigen::VectorXd descent_, right_side_, step_, deviation_, by_block_;
};

}  // namespace otfsod
