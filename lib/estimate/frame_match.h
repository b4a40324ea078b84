// The sample-by-sample work of fitting paths: a received frame against what is known to be in it.
#pragma once

#include "common/trajectory.h"

namespace otfsod {

// Rows of complex numbers, each stored as `width` real parts and then `width` imaginary ones.
struct SplitRows {
  void resize(int count, int length) {
    rows = count;
    width = padded(length);
    values.resize(size_t(rows) * 2 * width);
  }
  float* row(int i) { return &values[size_t(i) * 2 * width]; }
  const float* row(int i) const { return &values[size_t(i) * 2 * width]; }
  cfloat get(int i, int j) const { return {row(i)[j], row(i)[width + j]}; }
  void set(int i, int j, cfloat z) {
    row(i)[j] = z.real();
    row(i)[width + j] = z.imag();
  }

  int rows = 0, width = 0;
  Buffer<float> values;
};

// gram[i * rows + j] = sum of conj(row i) * row j
void inner_products(const SplitRows& rows, std::vector<cfloat>& gram);

// Least squares needs, for each path, its derivatives' inner products with the residual and with
// each other. Every derivative is one of two waveforms times a number for each block, so this class
// does the work on samples once, block by block, and PathFit applies those numbers:
//   expect_*()  sets the known signal, and receive() the frame;
//   evaluate()  subtracts the paths, and correlates their waveforms with what is left.
//
// A path's "regressor" is one block of the known signal, delayed and turned by its Doppler, and its
// "slope" is the regressor's derivative in delay. Path p has its regressor at 2 p and its slope at
// 2 p + 1.
struct FrameMatch {
  // Delays are interpolated from `reach` samples on each side. To match a whole frame faster, its
  // blocks may be cut into `parts` parts of whole vectors, and one of each looked at.
  FrameMatch(const FrameShape& shape, int reach, int parts = 1);

  // The known signal: M samples that repeat, or MN with silence around them.
  void expect_period(const cfloat* period);
  void expect_frame(const cfloat* samples);
  void scale_known(float scale);

  // The first `head` and last `tail` samples hold the neighbouring frames too, and are left out.
  void receive(const cfloat* samples, float scale, int head, int tail);
  bool is_left_out(int block) const {
    return (block + 1) * shape.rows <= head || block * shape.rows >= shape.samples() - tail;
  }
  int observed() const { return observed_count; }

  // Choose what evaluate() subtracts from: the frame, or the residual with `trajectories` put back.
  void release_all() { partial = false; }
  void release(const std::vector<Trajectory>& trajectories);

  // Makes a trial residual and returns its energy. Also fills `correlations` and `overlaps`.
  double evaluate(const std::vector<Trajectory>& trajectories);
  // Fills `correlations` against the residual as it is.
  void probe(const std::vector<Trajectory>& trajectories);
  void accept_trial() { std::swap(residual, trial); }

  void copy_residual(cfloat* samples) const;

  std::vector<cfloat>
      correlations;              // of each regressor and slope with the trial residual, by block
  std::vector<cfloat> overlaps;  // of the regressors and slopes with each other, in one block
  std::vector<float> first_block_shares;  // of each regressor's energy that is not left out

  FrameShape shape;
  int reach, margin, parts;
  int length;                    // of a part
  std::vector<int> part_starts;  // by block
  int head = 0, tail = 0, observed_count = 0;
  bool periodic = true, partial = false;
  Buffer<float> known_re, known_im;
  SplitRows received, base, residual, trial, phasors, regressors;
  std::vector<float> regressor_delays;
  std::vector<cfloat> block_overlaps;
};

}  // namespace otfsod
