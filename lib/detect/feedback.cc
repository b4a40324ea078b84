// MMSE decision feedback: the rows are decided from the last to the first.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/feedback.cc"
#include <hwy/foreach_target.h>

#include "detect/factor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

HWY_INLINE Factor of_lane(const Factor& first, int lane) {
  return {first.storage + lane / kLanes * first.size(), first.rows, first.band};
}

// Decides row m, out of which the rows after it have been taken, and takes it out of those before.
void decide_row(Detection& state, const Factor& first, int m) {
  const int width = state.rake.width, blocks = state.rake.shape.blocks, band = first.band;
  const Vec noise = splat(regulariser(state.rake));
  Vec gains = splat(0.0f), inherited = gains;
  for (int lane = 0; lane < width; lane += kLanes) {
    const Factor factor = of_lane(first, lane);
    store(factor.solved()[m], &state.row[lane], &state.row[width + lane]);
    gains = hn::Add(gains, hn::NegMulAdd(noise, factor.inverse_pivot(m), splat(1.0f)));
    inherited = hn::Add(inherited, factor.inherited(m));
  }
  const float gain = std::clamp(total(gains) / blocks, 1e-6f, 1 - 1e-6f);
  correct_symbols(state, m, 1 / gain);
  const float variance = (1 - gain) / gain + total(inherited) / blocks / (gain * gain);
  const float posterior_var = decide(state, m, variance).posterior_var;
  state.symbol_var[m] = variance;
  state.posterior_var[band + m] = posterior_var;
  state.slope[band + m] = posterior_var / variance;
  commit_change(state, m);
  for (int lane = 0; lane < width; lane += kLanes) {
    const Factor factor = of_lane(first, lane);
    const CVec decided = load(&state.row[lane], &state.row[width + lane]);
    const CVec* lower = factor.lower(m);
    CVec* solved = factor.solved();
    for (int i = std::max(0, band - m); i < band; ++i) {
      const int earlier = m - band + i;
      __builtin_prefetch(&lower[i - band].re, 0, 2);
      __builtin_prefetch(&lower[i - band].im, 0, 2);
      solved[earlier] = sub(solved[earlier], conj_mul(lower[i], decided));
      Vec& error = factor.inherited(earlier);
      error = hn::MulAdd(norm_add(lower[i], splat(0.0f)), splat(posterior_var), error);
    }
  }
}

void feedback_pass(Detection& state) {
  const int width = state.rake.width, rows = state.rake.shape.data_rows();
  const int band = state.coupling.reach;
  Factor first{nullptr, rows, band};
  first.storage = vectors(state.factor, width / kLanes * first.size());
  for (int m = 0; m < rows; ++m) {
    combine(state.rake, m, state.row.data());
    for (int lane = 0; lane < width; lane += kLanes) {
      of_lane(first, lane).solved()[m] = load(&state.row[lane], &state.row[width + lane]);
    }
  }
  const std::vector<FingerPair> pairs = pair_fingers(state.rake, band);
  for (int lane = 0; lane < width; lane += kLanes) {
    factorise(state, pairs, lane, of_lane(first, lane));
  }
  for (int m = rows - 1; m >= 0; --m) decide_row(state, first, m);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(feedback_pass);

void sweep_feedback(Detection& state) { HWY_DYNAMIC_DISPATCH(feedback_pass)(state); }

}  // namespace otfsod
#endif
