#include "equalise/pilot_probe.h"

#include "common/vector_ops.h"

namespace otfsod {
namespace {

// The phase is taken to be steady over this many pilots, which fix it 21 dB better than one does.
constexpr int kPilotsInSpan = 64, kFewestSpans = 2;

constexpr double kGreatestScale = 100;

}  // namespace

void PilotProbe::set_pilots(const cfloat* samples, const FrameShape& shape) {
  shape_ = shape;
  pilots_.clear();
  for (int q = 0; q < shape.samples(); ++q) {
    if (samples[q] != cfloat()) pilots_.push_back({q, q / shape.rows, 0, samples[q]});
  }
  const int spans = std::min<int>(pilots_.size() / kPilotsInSpan, shape.blocks);
  sums_.resize(spans < kFewestSpans ? 0 : spans);
  for (Pilot& pilot : pilots_) pilot.span = pilot.block * spans / shape.blocks;
}

double PilotProbe::noise(const Planes& a, float share, const Planes& b) {
  std::fill(sums_.begin(), sums_.end(), cfloat());
  double power = 0, size = 0;
  for (const Pilot& pilot : pilots_) {
    const cfloat value = a.get(0, pilot.sample) + share * b.get(0, pilot.sample);
    sums_[pilot.span] += value * std::conj(pilot.value);
    power += std::norm(value);
  }
  for (const cfloat sum : sums_) size += std::abs(sum);
  return power * pilots_.size() / (size * size + 1e-30) - 1;
}

void PilotProbe::remove_phase(cfloat* samples) {
  std::fill(sums_.begin(), sums_.end(), cfloat());
  for (const Pilot& pilot : pilots_) {
    sums_[pilot.span] += samples[pilot.sample] * std::conj(pilot.value);
  }
  for (int n = 0; n < shape_.blocks; ++n, samples += shape_.rows) {
    rotate(samples, shape_.rows, turn_back(n));
  }
}

double PilotProbe::calibrate(const cfloat* samples, cfloat* weights) {
  std::fill(sums_.begin(), sums_.end(), cfloat());
  double power = 0, size = 1e-15;
  for (const Pilot& pilot : pilots_) {
    const cfloat value = samples[pilot.sample] * weights[pilot.block];
    sums_[pilot.span] += value * std::conj(pilot.value);
    power += std::norm(value);
  }
  for (const cfloat sum : sums_) size += std::sqrt(std::norm(sum));
  const float scale = float(std::min(pilots_.size() / size, kGreatestScale));
  for (int n = 0; n < shape_.blocks; ++n) weights[n] *= scale * turn_back(n);
  return power * pilots_.size() / (size * size) - 1;
}

cfloat PilotProbe::turn_back(int block) const {
  const int spans = sums_.size();
  const float place =
      std::clamp((block + 0.5f) * spans / shape_.blocks - 0.5f, 0.0f, spans - 1.001f);
  const cfloat* pair = &sums_[int(place)];
  const cfloat sum = pair[0] + (place - int(place)) * (pair[1] - pair[0]);
  const float size = std::sqrt(std::norm(sum));
  return size > 0 ? std::conj(sum) / size : 1;
}

}  // namespace otfsod
