#pragma once

#include "estimate/normal_equations.h"

namespace otfsod {

// A Gaussian belief about a ChannelModel's parameters.
struct Prior {
  void expect_phase_steps(const ChannelModel& model, double variance) {
    for (int i = model.path_parameters(); i < model.size(); ++i) {
      information(i, i) = 1 / std::max(variance, kLeastPhaseStepVariance);
    }
  }

  Buffer<double> mean;
  Matrix information;
};

// Levenberg-Marquardt on the cost  residual energy / noise + the prior's negative log.
class PathFit {
 public:
  explicit PathFit(const FrameShape& shape) : equations_(shape) {}

  // The match to work on from now on.
  void use(Match& match) { match_ = &match; }
  int observed() const { return match_->observed(); }

  // Takes the model as it stands: sets the residual, energy() and the normal equations.
  void evaluate(const ChannelModel& model);

  // Gives what evaluating the same model again would, with the known signal times `scale`.
  void scale_known(const ChannelModel& model, float scale);

  // When to stop refining. Gains are in the cost.
  struct Effort {
    double tolerance;  // a step that would gain less is not made
    int max_steps;
    double trusted = 0;               // one that would gain less is made unseen, and is the last
    double wanted_energy = INFINITY;  // give up if a step does not even promise this
  };

  // Improves the model last evaluated. `planned` may give what plan_step() has just returned.
  // Returns what an unseen step has saved of energy().
  double refine(ChannelModel& model, const Prior& prior, double noise, const Effort& effort,
                double planned = NAN);

  // Plans one Gauss-Newton step, and returns how far it would take the cost from energy() / noise.
  double plan_step(const ChannelModel& model, const Prior& prior, double noise, double damping = 0);
  double energy_saved_by_step() const;
  // Half the log determinant of the information that the step was planned with.
  double log_certainty() const { return plan_.system.half_log_determinant(); }
  void take_step(ChannelModel& model) const;

  // Exchanges the plan with one that was set aside.
  void swap_plans() { std::swap(plan_, other_plan_); }

  double energy() const { return energy_; }
  double residual_variance() const { return energy_ / observed(); }

  // Of the model last evaluated or refined. Pinned parameters have none.
  void covariance(const ChannelModel& model, const Prior& prior, double noise, Matrix& result);
  // The same for less work, under the prior and noise of the last plan. False if there is no plan
  // that can serve.
  bool planned_covariance(Matrix& result);

  // The variance of a phase step, judged by how rough the frame's common phase is. Noise can make
  // it negative.
  double phase_step_variance(const ChannelModel& model, double noise) const;

  // What a common phase, free to move along the frame, would take off the residual's energy.
  double energy_in_phase() const;

  // The size of the frame last evaluated against the model's, whatever its phase does.
  double relative_size(const ChannelModel& model) const;

  // Moves the common phase to where the frame last evaluated shows it, however far that is.
  void align_phase(ChannelModel& model) const;

  const std::vector<Trajectory>& trajectories(const ChannelModel& model) {
    return equations_.trace(model);
  }

 private:
  cdouble match_in(int first, int end, int parts) const;
  struct Plan {
    Cholesky system;
    Buffer<double> step;
    bool is_plain = false;  // undamped, and from the equations as they are
  };

  const FrameShape& shape() const { return equations_.shape; }
  void linearise(const ChannelModel& model);
  double longest_step(const ChannelModel& model) const;  // in delay, of the plan
  double prior_cost(const ChannelModel& model, const Prior& prior);

  Match* match_ = nullptr;
  NormalEquations equations_;
  double energy_ = 0;
  Plan plan_, other_plan_;
  ChannelModel candidate_;
  Buffer<double> right_side_, deviation_, pull_;
};

}  // namespace otfsod
