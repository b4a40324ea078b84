// The numbers that a fit adjusts.
#pragma once

#include <algorithm>
#include <array>
#include <bitset>

#include "common/trajectory.h"

namespace otfsod {

// At time u, in frames from the middle of the frame, a path has the complex gain
//   gain exp(2 pi j (doppler u + rate u^2 / 2))
// and the delay (delay + drift u). A channel that does not move stops at kDelay.
enum Parameter { kGainRe, kGainIm, kDoppler, kDelay, kRate, kDrift, kParameters };

// A frame's common phase moves in at most this many steps.
constexpr int kPhaseSteps = 16;
inline int phase_steps_for(const FrameShape& shape) { return std::min(kPhaseSteps, shape.blocks); }

// Small enough to say that there is no phase noise, in square radians.
constexpr double kLeastPhaseStepVariance = 1e-8;

struct PathModel {
  double& operator[](int parameter) { return values[parameter]; }
  double operator[](int parameter) const { return values[parameter]; }
  cdouble gain() const { return {values[kGainRe], values[kGainIm]}; }
  void set_gain(cdouble z) {
    values[kGainRe] = z.real();
    values[kGainIm] = z.imag();
  }
  double power() const { return std::norm(gain()); }

  // With time counted from the frame's first sample.
  Path as_path(const FrameShape& shape) const;

  std::array<double, kParameters> values{};
  std::bitset<kParameters> pinned;
  double latest_delay = INFINITY;
};

// A moving channel also has oscillator phase noise: a phase common to all paths that starts at 0
// and moves by each of `phase_steps` in turn.
struct ChannelModel {
  bool moves() const { return !phase_steps.empty(); }
  int per_path() const { return moves() ? kParameters : kDelay + 1; }
  int path_parameters() const { return per_path() * int(paths.size()); }
  int size() const { return path_parameters() + int(phase_steps.size()); }
  double& operator[](int i) {
    return i < path_parameters() ? paths[i / per_path()][i % per_path()]
                                 : phase_steps[i - path_parameters()];
  }
  double operator[](int i) const { return const_cast<ChannelModel&>(*this)[i]; }
  bool pinned(int i) const {
    return i < path_parameters() && paths[i / per_path()].pinned[i % per_path()];
  }

  double common_phase(int n, const FrameShape& shape) const;

  std::vector<PathModel> paths;
  std::vector<double> phase_steps;
};

// How far apart two paths lie in the aliased Doppler axis, in bins.
inline double column_distance(const PathModel& a, const PathModel& b, const FrameShape& shape) {
  return std::abs(std::remainder(a[kDoppler] - b[kDoppler], shape.blocks));
}

inline double block_time(int n, const FrameShape& shape) { return (n + 0.5) / shape.blocks - 0.5; }

}  // namespace otfsod
