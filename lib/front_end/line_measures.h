// Measures of a line at `bin` of a Hann-windowed power spectrum of `size` bins.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

namespace otfsod::front_end {

// A flat training's own lines reach a contrast of 4 to 6, on grids of up to 2,048 delay bins.
// A transmitter's leak at -15 dBc has 16 on the default grid.
constexpr float kPlainContrast = 7.5f;
// Long echoes can lift one of the training's lines this far.
constexpr float kLiftedContrast = 13;

// In a Spectrum's floors: 5 dB under the default signal. Stronger signals are left to the exciser,
// since a canceller that chased a modulated one would spread it.
constexpr float kStrongestLine = 400;

// Against the bins whole subcarriers away, which share the channel's gain and any training's comb.
inline float contrast(const float* powers, int size, int bin, double subcarrier_bins) {
  constexpr int kEachSide = 6, kKept = 2 * kEachSide - 2;
  std::array<float, 2 * kEachSide> rivals;
  for (int i = 0; i < kEachSide; ++i) {
    const int distance = int((i + 1) * subcarrier_bins + 0.5);
    rivals[2 * i] = powers[(bin + distance) % size];
    rivals[2 * i + 1] = powers[(bin - distance + size) % size];
  }
  // Without the highest, since other paths bring the same carrier at other Dopplers.
  for (auto end = rivals.end(); end > rivals.begin() + kKept; --end) {
    std::iter_swap(std::max_element(rivals.begin(), end), end - 1);
  }
  return kKept * powers[bin] / std::accumulate(rivals.begin(), rivals.begin() + kKept, 0.f);
}

inline bool is_peak(const float* powers, int bin) {
  return powers[bin] > powers[bin - 1] && powers[bin] >= powers[bin + 1];
}

// In bins. Exact for one tone, over a `floor` of noise.
inline double centre(const float* powers, int bin, float floor) {
  const auto amplitude = [&](int k) { return std::sqrt(std::max(0.f, powers[k] - floor)); };
  const double below = amplitude(bin - 1), above = amplitude(bin + 1);
  return bin + std::clamp(2 * (above - below) / (below + 2 * amplitude(bin) + above), -0.5, 0.5);
}

}  // namespace otfsod::front_end
