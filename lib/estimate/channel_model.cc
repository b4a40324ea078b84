#include "estimate/channel_model.h"

#include <numeric>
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
  if (phase_steps.empty()) return 0;
  const double made = (n + 0.5) / shape.blocks * phase_steps.size();
  const int whole = made;
  return std::accumulate(&phase_steps[0], &phase_steps[whole], phase_steps[whole] * (made - whole));
}

}  // namespace otfsod
