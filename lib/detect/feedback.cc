// MMSE decision feedback. The zero pad keeps blocks apart, so each lane has its own banded
// factorisation H'H + noise I = L D L', and the rows are decided from the last to the first.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/feedback.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// For each vector of lanes and each row m: L[m, m - band .. m - 1], then the row of inv(L) H' y,
// then 1 / D[m] in a real part.
struct Factor {
  CVec* storage;
  int rows, band;

  CVec* lower(int lane, int m) const {
    return storage + (size_t(lane / kLanes) * rows + m) * (band + 2);
  }
  CVec& solved(int lane, int m) const { return lower(lane, m)[band]; }
  Vec& inverse_pivot(int lane, int m) const { return lower(lane, m)[band + 1].re; }
};

// sum of conj(a[i]) * b[i]
HWY_INLINE CVec inner(const CVec* a, const CVec* b, int count) {
  CVec even = splat(cfloat()), odd = even;
  int i = 0;
  for (; i + 1 < count; i += 2) {
    even = conj_mul_add(a[i], b[i], even);
    odd = conj_mul_add(a[i + 1], b[i + 1], odd);
  }
  if (i < count) even = conj_mul_add(a[i], b[i], even);
  return add(even, odd);
}

void factorise(Detection& state, const Factor& factor, int lane) {
  const int band = factor.band, span = band + 1;
  // Rounding must not take a pivot to zero.
  const Vec noise = splat(std::max(state.rake.noise, 1e-5f));
  CVec* responses = vectors(state.scratch, size_t(span) * (span + 1));
  CVec* scaled = responses + size_t(span) * span;  // this row of L D
  for (int m = 0; m < factor.rows; ++m) {
    CVec* response = responses + size_t(m % span) * span;
    merge_taps(state.rake, m, lane, response);
    CVec* lower = factor.lower(lane, m);
    CVec solved = factor.solved(lane, m);
    Vec pivot = hn::Add(inner(response, response, span).re, noise);
    const int first = std::max(0, band - m);
    for (int i = first; i < band; ++i) {
      const int d = band - i, earlier = m - d;
      const CVec gram = inner(response, responses + size_t(earlier % span) * span + d, span - d);
      const CVec* above = factor.lower(lane, earlier) + d;
      scaled[i] = sub(gram, inner(above + first, scaled + first, i - first));
      lower[i] = mul(factor.inverse_pivot(lane, earlier), scaled[i]);
      pivot = hn::Sub(pivot, conj_mul(lower[i], scaled[i]).re);
      solved = sub(solved, mul(lower[i], factor.solved(lane, earlier)));
    }
    factor.solved(lane, m) = solved;
    factor.inverse_pivot(lane, m) = hn::Div(splat(1.0f), hn::Max(pivot, noise));
  }
}

// Row m given the decisions on the rows after it, whose time samples replaced `solved`.
void decide_row(Detection& state, const Factor& factor, int m) {
  const int width = state.rake.width, blocks = state.rake.shape.blocks, band = factor.band;
  const float noise = std::max(state.rake.noise, 1e-5f);
  float* posterior_var = &state.posterior_var[band + m];
  Vec gains = splat(0.0f), inherited = gains;
  for (int lane = 0; lane < width; lane += kLanes) {
    const Vec inverse_pivot = factor.inverse_pivot(lane, m);
    CVec sample = mul(inverse_pivot, factor.solved(lane, m));
    for (int d = 1; d <= std::min(band, factor.rows - 1 - m); ++d) {
      const CVec weight = factor.lower(lane, m + d)[band - d];
      sample = sub(sample, conj_mul(weight, factor.solved(lane, m + d)));
      inherited = hn::MulAdd(norm_add(weight, splat(0.0f)), splat(posterior_var[d]), inherited);
    }
    store(sample, &state.row[lane], &state.row[width + lane]);
    gains = hn::Add(gains, hn::NegMulAdd(splat(noise), inverse_pivot, splat(1.0f)));
  }
  const float gain = std::clamp(total(gains) / blocks, 1e-6f, 1 - 1e-6f);
  correct_symbols(state, m, 1 / gain);
  const float variance = (1 - gain) / gain + total(inherited) / blocks / (gain * gain);
  state.symbol_var[m] = variance;
  *posterior_var = decide(state, m, variance).posterior_var;
  state.slope[band + m] = *posterior_var / variance;
  commit_change(state, m);
  for (int lane = 0; lane < width; lane += kLanes) {
    factor.solved(lane, m) = load(&state.row[lane], &state.row[width + lane]);
  }
}

void feedback_pass(Detection& state) {
  const int width = state.rake.width, rows = state.rake.shape.data_rows();
  const int band = state.coupling.reach;
  const Factor factor{vectors(state.factor, size_t(width / kLanes) * rows * (band + 2)), rows,
                      band};
  for (int m = 0; m < rows; ++m) {
    combine(state.rake, m, state.row.data());
    for (int lane = 0; lane < width; lane += kLanes) {
      factor.solved(lane, m) = load(&state.row[lane], &state.row[width + lane]);
    }
  }
  for (int lane = 0; lane < width; lane += kLanes) factorise(state, factor, lane);
  for (int m = rows - 1; m >= 0; --m) decide_row(state, factor, m);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(feedback_pass);

void sweep_feedback(Detection& state) { HWY_DYNAMIC_DISPATCH(feedback_pass)(state); }

}  // namespace otfsod
#endif
