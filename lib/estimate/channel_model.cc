#include "estimate/channel_model.h"

#include <numeric>

namespace otfsod {

Path PathModel::as_path(const FrameShape& shape) const {
  Path path;
  path.doppler_rate = values[kRate];
  path.delay_drift = values[kDrift];
  path.doppler = values[kDoppler] - values[kRate] / 2;
  path.delay = values[kDelay] - values[kDrift] / 2;
  const double cycles = path.doppler * (0.5 - path.delay / shape.samples()) + values[kRate] / 8;
  path.gain = gain() * phasor(-cycles);
  return path;
}

double ChannelModel::common_phase(int n, const FrameShape& shape) const {
  if (phase_steps.empty()) return 0;
  const double made = (n + 0.5) / shape.blocks * phase_steps.size();
  const int whole = made;
  return std::accumulate(&phase_steps[0], &phase_steps[whole], phase_steps[whole] * (made - whole));
}

}  // namespace otfsod
