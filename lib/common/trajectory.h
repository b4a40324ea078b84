#pragma once

#include "common/path.h"

namespace otfsod {

struct FrameShape {
  int rows;    // M
  int blocks;  // N
  int zero_pad;

  int samples() const { return rows * blocks; }
  int data_rows() const { return rows - zero_pad; }
};

// What one path does during one frame. To sample m of block n it adds
//   gain[n] * exp(2 pi j doppler m / MN) * s(m + n M - delay[n]).
struct Trajectory {
  double doppler = 0;
  std::vector<cfloat> gain;
  std::vector<float> delay;

  double mean_power() const {
    double sum = 0;
    for (const cfloat value : gain) sum += std::norm(cdouble(value));
    return sum / gain.size();
  }

  void append(const Trajectory& later) {
    gain.insert(gain.end(), later.gain.begin(), later.gain.end());
    delay.insert(delay.end(), later.delay.begin(), later.delay.end());
  }

  void follow(const Path& path, const FrameShape& shape) {
    doppler = path.doppler + path.doppler_rate / 2;
    gain.resize(shape.blocks);
    delay.resize(shape.blocks);
    for (int n = 0; n < shape.blocks; ++n) {
      const double t = (n + 0.5) / shape.blocks;
      const double cycles = path.doppler * (t - path.delay / shape.samples()) +
                            path.doppler_rate * t * t / 2 - doppler * 0.5 / shape.blocks;
      gain[n] = cfloat(path.gain * phasor(cycles));
      delay[n] = float(path.delay + path.delay_drift * t);
    }
  }
};

}  // namespace otfsod
