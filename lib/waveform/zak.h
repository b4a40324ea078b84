#pragma once

#include <algorithm>

#include "common/fft.h"
#include "common/transpose.h"

namespace otfsod {

// The unitary discrete Zak transform between MN time samples and a row-major M by N array.
class Zak {
 public:
  Zak(int delay_bins, int doppler_bins);

  void forward(const cfloat* samples, cfloat* symbols);
  // Only the first `rows`, and with each block times its weight.
  void forward(const cfloat* samples, const cfloat* weights, int rows, cfloat* symbols);
  void inverse(const cfloat* symbols, cfloat* samples);

  // Gives the symbols, times `scale`, to take(first row, count of rows, symbols).
  template <class Take>
  void forward_in_tiles(const cfloat* samples, float scale, Take take) {
    for (int first = 0; first < rows_; first += kTile) {
      const int count = std::min(kTile, rows_ - first);
      transpose(samples + first, rows_, blocks_, count, scale * scale_, in_.data(), blocks_);
      forward_(in_.data(), out_.data());
      take(first, count, out_.data());
    }
  }

  int delay_bins() const { return rows_; }
  int doppler_bins() const { return blocks_; }

 private:
  // Rows are transformed a few at a time, so that they stay in the first-level cache.
  static constexpr int kTile = 16;

  int rows_, blocks_;
  float scale_;
  Fft forward_, inverse_;
  Buffer<cfloat> in_, out_;
};

}  // namespace otfsod
