// The numbers that a fit adjusts.
#pragma once

#include <algorithm>
#include <array>
#include <bitset>

#include "common/trajectory.h"

namespace otfsod {

// The numbers of terms that a path's envelope may have: steady, fading slowly and fading fast.
constexpr int kTermCounts[] = {1, 3, 7};
constexpr int kMostTerms = 7;

// At time u, in frames from the middle of the frame, a path has the complex gain
//   envelope(u) exp(2 pi j (doppler u + rate u^2 / 2))
// and the delay (delay + drift u). The envelope is a sum of complex multiples of `legendre`: the
// gain, and from kFading on the others. A channel that does not move stops at kDelay.
enum Parameter { kGainRe, kGainIm, kDoppler, kDelay, kRate, kDrift, kFading };
constexpr int kParameters = kFading + 2 * (kMostTerms - 1);

// Where the real part of an envelope's term is.
constexpr int term_place(int term) { return term ? kFading + 2 * (term - 1) : kGainRe; }

// The Legendre polynomials, scaled to unit power over -1/2 < u < 1/2.
std::array<double, kMostTerms> legendre(double u, int terms);

// A frame's common phase moves in at most this many steps.
constexpr int kPhaseSteps = 16;
inline int phase_steps_for(const FrameShape& shape) { return std::min(kPhaseSteps, shape.blocks); }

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
  cdouble term(int i) const { return complex_at(term_place(i)); }

  // Means over the frame, of the envelope e and its derivative d in u.
  struct Moments {
    double power = 0;    // |e|^2
    double turning = 0;  // Im conj(e) d
    double change = 0;   // |d|^2
  };
  Moments moments(int terms) const;

  // Without the fading, and with time counted from the frame's first sample.
  Path as_path(const FrameShape& shape) const;

  std::array<double, kParameters> values{};
  std::bitset<kParameters> pinned;
  double latest_delay = INFINITY;
};

// A moving channel also has oscillator phase noise: a phase common to all paths that starts at 0
// and moves by each of `phase_steps` in turn.
struct ChannelModel {
  bool moves() const { return !phase_steps.empty(); }
  int per_path() const { return moves() ? kFading + 2 * (terms - 1) : kDelay + 1; }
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
  int terms = 1;  // of each envelope; those beyond are zero
};

// How far apart two paths lie in the aliased Doppler axis, in bins.
inline double column_distance(const PathModel& a, const PathModel& b, const FrameShape& shape) {
  return std::abs(std::remainder(a[kDoppler] - b[kDoppler], shape.blocks));
}

inline double block_time(int n, const FrameShape& shape) { return (n + 0.5) / shape.blocks - 0.5; }

}  // namespace otfsod
