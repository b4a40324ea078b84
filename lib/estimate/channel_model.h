// The numbers that a fit adjusts.
#pragma once

#include <array>
#include <bitset>

#include "common/course.h"

namespace otfsod {

// At time u, in frames from the middle of the frame, a path has the complex gain
//   (gain + fade u + bend u^2) exp(2 pi j (doppler u + rate u^2 / 2))
// and the delay (delay + drift u). The steady model stops at kDelay.
enum Parameter {
  kGainRe,
  kGainIm,
  kDoppler,
  kDelay,
  kRate,
  kDrift,
  kFadeRe,
  kFadeIm,
  kBendRe,
  kBendIm,
  kParameters
};

// Small enough to say that there is no phase noise, in square radians.
constexpr double kLeastPhaseStepVariance = 1e-8;

struct PathModel {
  double& operator[](int parameter) { return values[parameter]; }
  double operator[](int parameter) const { return values[parameter]; }
  cdouble complex_at(int real_part) const { return {values[real_part], values[real_part + 1]}; }
  void set_complex(int real_part, cdouble z) {
    values[real_part] = z.real();
    values[real_part + 1] = z.imag();
  }
  cdouble envelope(double u) const {
    return complex_at(kGainRe) + (complex_at(kFadeRe) + complex_at(kBendRe) * u) * u;
  }

  // Without the fading, and with time counted from the frame's first sample.
  Path as_path(const FrameShape& shape) const;

  std::array<double, kParameters> values{};
  std::bitset<kParameters> pinned;
  double latest_delay = INFINITY;
};

// A moving channel also has oscillator phase noise: a phase common to all paths that starts at 0
// and moves by each of `phase_steps` in turn.
struct ChannelModel {
  int per_path() const { return phase_steps.empty() ? kDelay + 1 : kParameters; }
  int path_parameters() const { return per_path() * int(paths.size()); }
  int size() const { return path_parameters() + int(phase_steps.size()); }
  double& operator[](int i) {
    return i < path_parameters() ? paths[i / per_path()][i % per_path()]
                                 : phase_steps[i - path_parameters()];
  }
  bool pinned(int i) const {
    return i < path_parameters() && paths[i / per_path()].pinned[i % per_path()];
  }

  // How much of phase step k has been made by block n.
  double step_share(int k, int n, const FrameShape& shape) const;
  double common_phase(int n, const FrameShape& shape) const;

  // Fills one course a path, and their gains without the envelope, N for each.
  void trace(const FrameShape& shape, std::vector<Course>& courses,
             std::vector<cfloat>& carriers) const;

  std::vector<PathModel> paths;
  std::vector<double> phase_steps;
};

// How far apart two paths lie in the aliased Doppler axis, in bins.
inline double column_distance(const PathModel& a, const PathModel& b, const FrameShape& shape) {
  return std::abs(std::remainder(a[kDoppler] - b[kDoppler], shape.blocks));
}

inline double block_time(int n, const FrameShape& shape) { return (n + 0.5) / shape.blocks - 0.5; }

}  // namespace otfsod
