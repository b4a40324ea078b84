#include "estimate/channel_model.h"

#include <utility>

namespace otfsod {

Path PathModel::as_path(const FrameShape& shape) const {
  Path path;
  path.doppler_rate = values[kRate];
  path.delay_drift = values[kDrift];
  path.doppler = values[kDoppler] - values[kRate] / 2;
  path.delay = values[kDelay] - values[kDrift] / 2;
  const double cycles = path.doppler * (0.5 - path.delay / shape.samples()) + values[kRate] / 8;
  path.gain = complex_at(kGainRe) * phasor(-cycles);
  return path;
}

std::array<double, kMostTerms> legendre(double u, int terms) {
  std::array<double, kMostTerms> values{1};
  double previous = 0, present = 1;
  for (int i = 1; i < terms; ++i) {
    previous = std::exchange(present, ((2 * i - 1) * 2 * u * present - (i - 1) * previous) / i);
    values[i] = std::sqrt(2 * i + 1.0) * present;
  }
  return values;
}

PathModel::Moments PathModel::moments(int terms) const {
  Moments moments;
  for (int i = 0; i < terms; ++i) {
    cdouble derivative = 0;
    for (int j = i + 1; j < terms; j += 2) {
      derivative += 2 * std::sqrt((2 * i + 1.0) * (2 * j + 1)) * term(j);
    }
    moments.power += std::norm(term(i));
    moments.turning += (std::conj(term(i)) * derivative).imag();
    moments.change += std::norm(derivative);
  }
  return moments;
}

double ChannelModel::common_phase(int n, const FrameShape& shape) const {
  double phase = 0;
  for (size_t k = 0; k < phase_steps.size(); ++k) phase += phase_steps[k] * step_share(k, n, shape);
  return phase;
}

void ChannelModel::trace(const FrameShape& shape, std::vector<Trajectory>& trajectories,
                         std::vector<cfloat>& carriers) const {
  const int blocks = shape.blocks;
  trajectories.resize(paths.size());
  carriers.resize(paths.size() * blocks);
  for (size_t p = 0; p < paths.size(); ++p) {
    const PathModel& path = paths[p];
    const double start = block_time(0, shape), step = 1.0 / blocks;
    cdouble carrier = phasor(path[kDoppler] * -0.5 + path[kRate] * start * start / 2);
    cdouble rotation = phasor((path[kDoppler] + path[kRate] * (start + step / 2)) * step);
    const cdouble turn_change = phasor(path[kRate] * step * step);
    for (int n = 0; n < blocks; ++n, carrier *= rotation, rotation *= turn_change) {
      carriers[p * blocks + n] = cfloat(carrier);
    }
    trajectories[p].doppler = path[kDoppler];
    trajectories[p].gain.resize(blocks);
    trajectories[p].delay.resize(blocks);
  }
  for (int n = 0; n < blocks; ++n) {
    const double u = block_time(n, shape);
    const cfloat common = phase_steps.empty() ? 1 : std::polar<float>(1, common_phase(n, shape));
    const auto shapes = legendre(u, terms);
    for (size_t p = 0; p < paths.size(); ++p) {
      cdouble envelope = 0;
      for (int i = 0; i < terms; ++i) envelope += paths[p].term(i) * shapes[i];
      trajectories[p].gain[n] = (carriers[p * blocks + n] *= common) * cfloat(envelope);
      trajectories[p].delay[n] = float(paths[p][kDelay] + paths[p][kDrift] * u);
    }
  }
}

}  // namespace otfsod
