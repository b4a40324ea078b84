#include "waveform/zak.h"

#include <algorithm>
#include <cmath>

namespace otfsod {
namespace {

// Rows are transformed a cache line of samples at a time, so the transpose stays in L1.
constexpr int kTile = 8;

}  // namespace

Zak::Zak(int delay_bins, int doppler_bins)
    : rows_(delay_bins),
      blocks_(doppler_bins),
      scale_(1 / std::sqrt(float(doppler_bins))),
      forward_(doppler_bins, Fft::kForward, kTile),
      inverse_(doppler_bins, Fft::kInverse, kTile),
      in_(size_t(kTile) * doppler_bins),
      out_(in_.size()) {}

void Zak::forward(const cfloat* samples, cfloat* symbols) {
  const size_t rows = rows_, blocks = blocks_;
  const float scale = scale_;
  for (size_t first = 0; first < rows; first += kTile) {
    const size_t count = std::min<size_t>(kTile, rows - first);
    for (size_t n = 0; n < blocks; ++n) {
      for (size_t m = 0; m < count; ++m) in_[m * blocks + n] = samples[n * rows + first + m];
    }
    forward_(in_.data(), out_.data());
    for (size_t i = 0; i < count * blocks; ++i) symbols[first * blocks + i] = out_[i] * scale;
  }
}

void Zak::inverse(const cfloat* symbols, cfloat* samples) {
  const size_t rows = rows_, blocks = blocks_;
  const float scale = scale_;
  for (size_t first = 0; first < rows; first += kTile) {
    const size_t count = std::min<size_t>(kTile, rows - first);
    for (size_t i = 0; i < count * blocks; ++i) in_[i] = symbols[first * blocks + i] * scale;
    inverse_(in_.data(), out_.data());
    for (size_t n = 0; n < blocks; ++n) {
      for (size_t m = 0; m < count; ++m) samples[n * rows + first + m] = out_[m * blocks + n];
    }
  }
}

}  // namespace otfsod
