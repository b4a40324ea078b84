#include "waveform/zak.h"

#include <cmath>

#include "common/vector_ops.h"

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
  forward(samples, nullptr, rows_, symbols);
}

void Zak::forward(const cfloat* samples, const cfloat* weights, int rows, cfloat* symbols) {
  for (int first = 0; first < rows; first += kTile) {
    const int count = std::min(kTile, rows - first);
    transpose(samples + first, rows_, blocks_, count, scale_, in_.data(), blocks_);
    for (int m = 0; m < count && weights; ++m) {
      cfloat* row = &in_[size_t(m) * blocks_];
      multiply(row, weights, blocks_, row);
    }
    cfloat* tile = symbols + size_t(first) * blocks_;
    const bool direct = count == kTile && Fft::aligned(tile);
    forward_(in_.data(), direct ? tile : out_.data());
    if (!direct) std::copy_n(out_.data(), size_t(count) * blocks_, tile);
  }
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
