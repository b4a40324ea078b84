// The sample-by-sample work of fitting paths: a received frame against what is known to be in it.
#pragma once

#include <algorithm>

#include "common/trajectory.h"

namespace otfsod {

// Rows of complex numbers, each stored as `width` real parts and then `width` imaginary ones.
struct SplitRows {
  void resize(int count, int length) {
    rows = count;
    width = padded(length);
    values.resize(std::max(values.size(), size_t(rows) * 2 * width));
  }
  void set_zero(int count, int length) {
    resize(count, length);
    std::fill_n(values.begin(), size_t(rows) * 2 * width, 0.0f);
  }
  float* row(int i) { return values.data() + size_t(i) * 2 * width; }
  const float* row(int i) const { return values.data() + size_t(i) * 2 * width; }
  cfloat get(int i, int j) const { return {row(i)[j], row(i)[width + j]}; }
  void set(int i, int j, cfloat z) {
    row(i)[j] = z.real();
    row(i)[width + j] = z.imag();
  }

  int rows = 0, width = 0;
  Buffer<float> values;
};

// gram[i * rows + j] += scale * sum of conj(row i) * row j
void add_inner_products(const SplitRows& rows, float scale, std::vector<cfloat>& gram);

// Least squares needs, for each path, its derivatives' inner products with the residual and with
// each other. Every derivative is one of two waveforms times a number for each block, so a match
// does the work on samples once, block by block, and NormalEquations applies those numbers.
//
// A path's "regressor" is one block of the known signal, delayed and turned by its Doppler, and its
// "slope" is the regressor's derivative in delay. Path p has its regressor at 2 p and its slope at
// 2 p + 1. There is a match for each kind of known signal: PeriodMatch, FrameMatch and PilotMatch.
struct Match {
  // Delays are interpolated from `reach` samples on each side.
  Match(const FrameShape& shape, int reach);
  virtual ~Match() = default;

  // Subtracts the paths, and returns the energy that is left. Fills the results below.
  virtual double evaluate(const std::vector<Trajectory>& trajectories) = 0;
  // Says that those paths are better than the ones before.
  virtual void accept_trial() {}

  // The first `head` and last `tail` samples hold the neighbouring frames too.
  void leave_out(int head, int tail);
  bool is_left_out(int block) const {
    return (block + 1) * shape.rows <= head || block * shape.rows >= shape.samples() - tail;
  }
  int observed() const { return observed_count; }

  SplitRows correlations;           // of each regressor and slope with the residual, by block
  std::vector<cfloat> overlaps;     // of the regressors and slopes with each other, in one block
  std::vector<float> block_powers;  // of the known signal, against that block's
  std::vector<float> first_block_shares;  // of each regressor's energy that is not left out

  // Sizes the results, and fills `phasors`.
  void prepare(const std::vector<Trajectory>& trajectories, int length);

  FrameShape shape;
  int reach;
  int head = 0, tail = 0, observed_count = 0;
  SplitRows phasors;  // exp(2 pi j doppler m / MN) for each path, and zeros in the padding

  // For each fraction of a sample, the interpolating taps and their slopes, the latest first.
  static constexpr int kFractions = 256;
  SplitRows taps;
};

}  // namespace otfsod
