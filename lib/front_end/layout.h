// How the front end cuts up a stream. Every decision is made at a fixed place in the stream, so
// the output does not depend on the chunks in which the input comes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "common/types.h"

namespace otfsod::front_end {

// Power is measured in cells, samples move in steps, and spectra are taken a hop apart.
constexpr int kCellSymbols = 8;
constexpr int kHopSteps = 8;
// At most four blocks: a longer spectrum would lift a training frame's lines above the data's.
constexpr int kSpectrumSteps = 2 * kHopSteps;

struct Layout {
  int delay_bins, doppler_bins, samples_per_symbol;
  double max_offset;   // cycles per sample
  int cosine_tone;     // the cosine training's frequency, in subcarriers
  int verdict_blocks;  // a rise that lasts most of this many blocks is no pulse

  // The largest power of two within a quarter of a block.
  int step_symbols() const {
    int symbols = 2 * kCellSymbols;
    while (8 * symbols <= delay_bins) symbols *= 2;
    return symbols;
  }
  int step_cells() const { return step_symbols() / kCellSymbols; }
  int64_t steps_in(double blocks) const { return int64_t(blocks * delay_bins / step_symbols()); }

  // In samples.
  int cell() const { return kCellSymbols * samples_per_symbol; }
  int step() const { return step_symbols() * samples_per_symbol; }
  int hop() const { return kHopSteps * step(); }
  int spectrum() const { return kSpectrumSteps * step(); }
  int block() const { return delay_bins * samples_per_symbol; }
};

// The latest rows of a stream, by their number in it. Rows before the first are zeros.
template <class T>
class Ring {
 public:
  Ring(int64_t rows, int width) : width_(width) {
    while (mask_ + 1 < rows) mask_ = 2 * mask_ + 1;
    values_.resize((mask_ + 1) * width);
  }

  T* operator[](int64_t row) { return &values_[(row & mask_) * width_]; }
  const T* operator[](int64_t row) const { return &values_[(row & mask_) * width_]; }
  void fill(T value) { std::fill(values_.begin(), values_.end(), value); }

 private:
  int64_t mask_ = 0;
  int width_;
  Buffer<T> values_;
};

// Scaled so that a tone at a bin's centre has its own power there.
inline Buffer<float> hann_window(int size) {
  Buffer<float> window(size);
  for (int i = 0; i < size; ++i) window[i] = float((1 - std::cos(2 * kPi * i / size)) / size);
  return window;
}

// The value that a `share` of the others lie under. It reorders them.
inline float quantile(float* values, int count, double share) {
  float* nth = values + std::min(count - 1, int(share * count));
  std::nth_element(values, nth, values + count);
  return *nth;
}

}  // namespace otfsod::front_end
