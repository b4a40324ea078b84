#include "waveform/zak.h"

#include <cmath>

namespace otfsod {

Zak::Zak(int delay_bins, int doppler_bins)
    : rows_(delay_bins),
      blocks_(doppler_bins),
      scale_(1 / std::sqrt(float(doppler_bins))),
      forward_(doppler_bins, Fft::kForward, kTile),
      inverse_(doppler_bins, Fft::kInverse, kTile),
      in_(size_t(kTile) * doppler_bins),
      out_(in_.size()) {}

void Zak::forward(const cfloat* samples, cfloat* symbols) {
  forward_in_tiles(samples, 1, [&](int first, int count, const cfloat* tile) {
    std::copy_n(tile, size_t(count) * blocks_, symbols + size_t(first) * blocks_);
  });
}

void Zak::inverse(const cfloat* symbols, cfloat* samples) {
  for (int first = 0; first < rows_; first += kTile) {
    const int count = std::min(kTile, rows_ - first);
    const cfloat* rows = symbols + size_t(first) * blocks_;
    const bool direct = count == kTile && Fft::aligned(rows);
    if (!direct) std::copy_n(rows, size_t(count) * blocks_, in_.data());
    inverse_(direct ? rows : in_.data(), out_.data());
    transpose(out_.data(), blocks_, count, blocks_, scale_, samples + first, rows_);
  }
}

}  // namespace otfsod
