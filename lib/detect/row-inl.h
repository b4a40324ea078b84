// The steps on one row that the sweeps share.
#if defined(OTFSOD_ROW_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_ROW_INL_H
#undef OTFSOD_ROW_INL_H
#else
#define OTFSOD_ROW_INL_H
#endif

#include "detect/detector.h"
#include "detect/rake-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

HWY_INLINE float* floats(Buffer<cfloat>& row) { return reinterpret_cast<float*>(row.data()); }

// symbols = means + scale * DFT(time_row), with a unitary transform.
HWY_INLINE void correct_symbols(Detection& state, int m, float scale) {
  state.forward(state.time_row.data(), state.doppler_row.data());
  const Vec factor = splat(scale / std::sqrt(float(state.rake.shape.blocks)));
  const float *correction = floats(state.doppler_row), *means = state.means(m);
  float* symbols = state.symbols(m);
  for (int i = 0, end = 2 * state.rake.width; i < end; i += kLanes) {
    store(hn::MulAdd(factor, load(correction + i), load(means + i)), symbols + i);
  }
}

// Adds change_row to the means and takes its echoes out. Leaves it, in time, in split_row.
HWY_INLINE void commit_change(Detection& state, int m) {
  const int width = state.rake.width;
  const float* change = floats(state.change_row);
  float *means = state.means(m), *split = state.split_row.data();
  const cfloat* time = state.time_row.data();
  for (int i = 0; i < 2 * width; i += kLanes) {
    store(hn::Add(load(means + i), load(change + i)), means + i);
  }
  state.inverse(state.change_row.data(), state.time_row.data());
  const Vec factor = splat(1 / std::sqrt(float(state.rake.shape.blocks)));
  for (int n = 0; n < width; n += kLanes) {
    store(mul(factor, load(time + n)), split + n, split + width + n);
  }
  subtract(state.rake, m, split);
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
  float doubt;   // posterior variance
  float change;  // |new mean - old mean|^2
};

// Puts the move to the posterior means in change_row. A mean is a sum of one soft step at each
// boundary between levels.
template <int kBits>
HWY_INLINE Decision decide_levels(Detection& state, int m, float variance) {
  constexpr int kSteps = (1 << kBits / 2) - 1;
  const float unit = Qam(kBits).unit;
  const Vec sharpness = splat(kSoftSlope * 2 * unit / variance);
  const float *symbols = state.symbols(m), *means = state.means(m);
  const float* mask = state.doppler_mask.data();
  float* changes = floats(state.change_row);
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
