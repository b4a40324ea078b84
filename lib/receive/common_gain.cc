#include "receive/common_gain.h"

#include <algorithm>

namespace otfsod {

void apply_gain(const cfloat* samples, size_t count, const double* amplitudes, const double* cycles,
                int spacing, const Correction& faults, cfloat* out) {
  constexpr int kStride = 8;  // phasors that move on side by side
  const float restore = 1 / (1 - std::norm(faults.image));
  for (size_t first = 0; first < count; first += spacing, ++amplitudes, ++cycles) {
    const double frequency = (cycles[1] - cycles[0]) / spacing;
    const cfloat step(phasor(frequency)), stride(phasor(frequency * kStride));
    cfloat gains[kStride] = {cfloat((amplitudes[0] + amplitudes[1]) / 2 * phasor(cycles[0]))};
    for (int i = 1; i < kStride; ++i) gains[i] = gains[i - 1] * step;
    for (size_t i = first; i < std::min(first + spacing, count); ++i) {
      cfloat& gain = gains[(i - first) % kStride];
      cfloat x = samples[i] - faults.dc;
      x = gain * (x + faults.image * std::conj(x));
      out[i] = samples[i] == cfloat() ? 0 : restore * (x - faults.image * std::conj(x)) + faults.dc;
      gain *= stride;
    }
  }
}

}  // namespace otfsod
