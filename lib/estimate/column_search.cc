#include "estimate/column_search.h"

#include <algorithm>
#include <numeric>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/column_search.cc"
#include <hwy/foreach_target.h>

#include "common/column_energies-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// A DFT across the blocks, for a vector of rows at a time, so that nothing is transposed. Sizes
// that measure_across_blocks cannot take are halved while they are even, and then summed plainly.
// turns[n] is exp(-2 pi j n / N), and `scratch` has room for 3 N vectors.
void measure_columns(const SplitRows& frame, const cfloat* turns, float* scratch, float* energies) {
  const int blocks = frame.rows, width = frame.width;
  if (suits_transform_across(blocks)) {
    const auto fetch = [&](int n, int m)
                           HWY_ATTR { return load(frame.row(n) + m, frame.row(n) + width + m); };
    measure_across_blocks(fetch, width, blocks, turns, scratch, energies);
    return;
  }
  int odd = blocks;
  while (odd % 2 == 0) odd /= 2;
  const auto get = [scratch](int n) HWY_ATTR {
    return load(scratch + 2 * n * kLanes, scratch + (2 * n + 1) * kLanes);
  };
  const auto put = [scratch](CVec z, int n) HWY_ATTR {
    store(z, scratch + 2 * n * kLanes, scratch + (2 * n + 1) * kLanes);
  };
  float* const sums = scratch + 2 * blocks * kLanes;
  const auto count = [sums](CVec z, int n) HWY_ATTR {
    store(norm_add(z, load(sums + n * kLanes)), sums + n * kLanes);
  };
  std::fill_n(sums, blocks * kLanes, 0.0f);
  for (int m = 0; m < width; m += kLanes) {
    for (int n = 0; n < blocks; ++n) put(load(frame.row(n) + m, frame.row(n) + width + m), n);
    for (int half = blocks / 2, runs = 1; half >= odd; half /= 2, runs *= 2) {
      for (int i = 0; i < half; ++i) {
        const CVec turn = splat(turns[i * runs]);
        for (int n = i; n < blocks; n += 2 * half) {
          const CVec a = get(n), b = get(n + half);
          if (half == 1) {
            count(add(a, b), n);
            count(sub(a, b), n + 1);
          } else {
            put(add(a, b), n);
            put(mul(turn, sub(a, b)), n + half);
          }
        }
      }
    }
    if (odd == 1 && blocks > 1) continue;
    for (int first = 0, runs = blocks / odd; first < blocks; first += odd) {
      for (int k = 0; k < odd; ++k) {
        CVec sum = splat(cfloat());
        for (int i = 0, turn = 0; i < odd; ++i, turn += k - (turn + k < odd ? 0 : odd)) {
          sum = add(sum, mul(splat(turns[turn * runs]), get(first + i)));
        }
        count(sum, first + k);
      }
    }
  }
  for (int n = 0; n < blocks; ++n) {
    int column = n % odd, run = n / odd;
    for (int runs = blocks / odd; runs > 1; runs /= 2, run /= 2) column = 2 * column + run % 2;
    energies[column] = total(load(sums + n * kLanes)) / blocks;
  }
}

void sum_column(const SplitRows& frame, const cfloat* turns, int column, cfloat* out) {
  const int blocks = frame.rows, width = frame.width;
  for (int m = 0; m < width; m += kLanes) {
    CVec sum = splat(cfloat());
    for (int n = 0, turn = 0; n < blocks;
         ++n, turn += column - (turn + column < blocks ? 0 : blocks)) {
      sum = add(sum, mul(splat(turns[turn]), load(frame.row(n) + m, frame.row(n) + width + m)));
    }
    store(sum, out + m);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(measure_columns);
HWY_EXPORT(sum_column);

ColumnSearch::ColumnSearch(const FrameShape& shape)
    : shape_(shape),
      across_delay_(shape.rows, Fft::kForward),
      turns_(shape.blocks),
      conjugate_periods_(2 * shape.rows),
      column_(padded(shape.rows)),
      product_(shape.rows),
      aliases_(shape.rows),
      scratch_(3 * shape.blocks * kMaxLanes),
      energies_(shape.blocks),
      order_(shape.blocks) {
  for (int n = 0; n < shape.blocks; ++n) turns_[n] = cfloat(phasor(-double(n) / shape.blocks));
}

void ColumnSearch::expect(const cfloat* period, double max_doppler) {
  max_doppler_ = max_doppler;
  period_energy_ = energy_of(period, shape_.rows);
  for (int m = 0; m < shape_.rows; ++m) {
    conjugate_periods_[m] = conjugate_periods_[shape_.rows + m] = std::conj(period[m]);
  }
}

const std::vector<int>& ColumnSearch::rank_columns(const SplitRows& frame) {
  frame_ = &frame;
  HWY_DYNAMIC_DISPATCH(measure_columns)(frame, turns_.data(), scratch_.data(), energies_.data());
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(),
            [&](int a, int b) { return energies_[a] > energies_[b]; });
  return order_;
}

ColumnSearch::Peak ColumnSearch::search(int column, int first_delay, int last_delay) {
  const int rows = shape_.rows, blocks = shape_.blocks;
  const cdouble step = phasor(-double(column) / shape_.samples());
  HWY_DYNAMIC_DISPATCH(sum_column)(*frame_, turns_.data(), column, column_.data());
  cdouble rotation = 1 / std::sqrt(blocks);
  for (int m = 0; m < rows; ++m, rotation *= step) column_[m] *= cfloat(rotation);
  // Bin a of the transform is Doppler column + a N; the negative ones are at its end.
  const int ahead = std::clamp<int>(std::ceil((max_doppler_ - column) / blocks), 0, rows);
  const int behind =
      std::clamp<int>(std::ceil((max_doppler_ + column) / blocks) - 1, 0, rows - ahead);
  Peak best;
  for (int delay = first_delay; delay <= last_delay; ++delay) {
    const int shift = (rows - delay % rows) % rows;
    multiply(column_.data(), &conjugate_periods_[shift], rows, product_.data());
    across_delay_(product_.data(), aliases_.data());
    for (const auto& [first, count] : {std::pair{0, ahead}, {-behind, behind}}) {
      const Strongest peak = strongest(&aliases_[(first + rows) % rows], count);
      const double energy = peak.power / period_energy_;
      if (energy > best.energy) best = {delay, column + (first + peak.index) * blocks, energy};
    }
  }
  return best;
}

}  // namespace otfsod
#endif
