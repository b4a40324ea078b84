#pragma once

#include "equalise/planes.h"

namespace otfsod {

// A tapped delay line whose taps change along the frame. It has two taps for each whole delay, half
// a symbol apart, which is enough for any echoes within the pulse's band:
//   out[half][q + delays[k]] += tap[half][k](q) x[q].
// The second output is half a symbol late, and the pulse that follows has to allow for that.
class DelayLine {
 public:
  explicit DelayLine(int symbols);

  // `delays` rise from 0. `knots` has a row of [k][half] for each multiple of `segment_runs`, from
  // the frame's start to its end, and the taps move in straight lines between them.
  void set(std::vector<int> delays, const cfloat* knots, int segment_runs);

  // Writes the outputs.
  void apply(const Planes& x);

  // x += the adjoint of that, from the outputs.
  void add_adjoint(Planes& x) const;

  // For each segment: the outputs' correlation with x at each tap, x's energy, and the mean power
  // of the outputs.
  void correlate(const Planes& x, cfloat* correlations, float* energies, float* powers) const;

  // The power that a run of white symbols has after the line and the pulse.
  float power(int run) const { return powers_[std::clamp(run, 0, runs_ - 1)]; }
  bool is_silent() const { return *std::max_element(powers_.begin(), powers_.end()) == 0; }

  int symbols() const { return symbols_ + delays_.back(); }  // of each output
  int segments() const { return (runs_ + segment_runs_ - 1) / segment_runs_; }
  int tap_count() const { return 2 * delays_.size(); }

  const std::vector<int>& delays() const { return delays_; }
  const cfloat* taps(int run) const { return &taps_[size_t(run) * tap_count()]; }
  int runs() const { return runs_; }
  int segment_runs() const { return segment_runs_; }

  Planes outputs[2] = {Planes(1), Planes(1)};

 private:
  float measure_power(const cfloat* taps) const;

  int symbols_, runs_, segment_runs_ = 1;
  std::vector<int> delays_{0};
  Buffer<cfloat> taps_;  // for each run
  std::vector<float> powers_;
};

}  // namespace otfsod
