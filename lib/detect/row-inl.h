// The steps on one row that the sweeps share.
#if defined(OTFSOD_ROW_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_ROW_INL_H
#undef OTFSOD_ROW_INL_H
#else
#define OTFSOD_ROW_INL_H
#endif

#include "detect/detector.h"
#include "detect/rake-inl.h"
#include "detect/row_transform-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// symbols = means + scale * DFT(row), with a unitary transform.
HWY_INLINE void correct_symbols(Detection& state, int m, float scale) {
  float *row = state.row.data(), *symbols = state.symbols(m);
  const float* means = state.means(m);
  transform_row<true>(state.transform, row);
  const Vec factor = splat(scale * state.transform.unitary);
  for (int i = 0, end = 2 * state.rake.width; i < end; i += kLanes) {
    store(hn::MulAdd(factor, load(row + i), load(means + i)), symbols + i);
  }
}

// Adds the row, a change, to the means and takes its echoes out. Leaves it in time.
HWY_INLINE void commit_change(Detection& state, int m, float tap_floor = 0) {
  float *row = state.row.data(), *means = state.means(m);
  const Vec factor = splat(state.transform.unitary);
  for (int i = 0, end = 2 * state.rake.width; i < end; i += kLanes) {
    const Vec change = load(row + i);
    store(hn::Add(load(means + i), change), means + i);
    store(hn::Mul(factor, change), row + i);
  }
  transform_row<false>(state.transform, row);
  subtract(state.rake, m, row, tap_floor);
}

HWY_INLINE Vec nearest_level(Vec value, const Qam& qam) {
  const Vec outermost = splat(qam.levels - 1.0f);
  const Vec cell = hn::Floor(hn::Mul(value, splat(0.5f / qam.unit)));
  const Vec odd = hn::MulAdd(cell, splat(2.0f), splat(1.0f));
  return hn::Mul(hn::Min(hn::Max(odd, hn::Neg(outermost)), outermost), splat(qam.unit));
}

// Stands in for tanh(x / kSoftSlope). It reaches 1, so that sure symbols stop moving.
constexpr float kSoftSlope = 0.7f;
HWY_INLINE Vec soft_sign(Vec x) { return hn::Min(hn::Max(x, splat(-1.0f)), splat(1.0f)); }

// Means over a row.
struct Decision {
  float posterior_var;  // posterior variance
  float change;         // |new mean - old mean|^2
};

// Puts the move to the posterior means in the row. A mean is a sum of one soft step at each
// boundary between levels.
template <int kBits>
HWY_INLINE Decision decide_levels(Detection& state, int m, float variance) {
  constexpr int kSteps = (1 << kBits / 2) - 1;
  const float unit = Qam(kBits).unit;
  const Vec sharpness = splat(kSoftSlope * 2 * unit / variance);
  const float *symbols = state.symbols(m), *means = state.means(m);
  const float* mask = state.mask.data();
  float* changes = state.row.data();
  Vec certainty = splat(0.0f), moved = certainty;
  for (int i = 0, end = 2 * state.rake.width; i < end; i += kLanes) {
    const Vec symbol = load(symbols + i);
    Vec steps = splat(0.0f), squares = steps;
    for (int j = 0; j < kSteps; ++j) {
      const Vec boundary = splat((2 * j + 1 - kSteps) * unit);
      const Vec step = soft_sign(hn::Mul(hn::Sub(symbol, boundary), sharpness));
      steps = hn::Add(steps, step);
      squares = hn::MulAdd(step, step, squares);
    }
    const Vec mean = hn::Mul(steps, splat(unit));
    const Vec change = hn::Sub(mean, load(means + i));
    certainty = hn::MulAdd(squares, load(mask + i), certainty);
    moved = hn::MulAdd(change, change, moved);
    store(change, changes + i);
  }
  const float share = 1.0f / state.rake.shape.blocks;
  return {std::max(0.0f, 2 * kSteps - total(certainty) * share) * unit * unit,
          total(moved) * share};
}

HWY_INLINE Decision decide(Detection& state, int m, float variance) {
  switch (state.row_bits[m]) {
    case 2:
      return decide_levels<2>(state, m, variance);
    case 4:
      return decide_levels<4>(state, m, variance);
    default:
      return decide_levels<6>(state, m, variance);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
