// Thaj and Viterbo's delay-time rake (IEEE Trans. Veh. Technol. 69(12), 2020, Algorithm 2).
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/mrc.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

constexpr float kDamping = 0.25f;

void equalise_by_sample(Detection& state, int m) {
  const int width = state.rake.width;
  float* combined = state.row.data();
  combine(state.rake, m, combined);
  const float* power = state.coupling.power(m);
  for (int n = 0; n < width; n += kLanes) {
    const Vec weight = hn::Div(splat(1.0f), hn::Max(load(power + n), splat(1e-12f)));
    store(mul(weight, load(combined + n, combined + width + n)), combined + n,
          combined + width + n);
  }
  correct_symbols(state, m, 1);
}

// Moves the symbols part of the way to their nearest points, and the means on to the symbols.
void damp_toward_decisions(Detection& state, int m) {
  const Qam qam(state.row_bits[m]);
  float *symbols = state.symbols(m), *change = state.row.data();
  const float *means = state.means(m), *mask = state.mask.data();
  Vec miss = splat(0.0f);
  for (int i = 0, end = 2 * state.rake.width; i < end; i += kLanes) {
    const Vec symbol = load(symbols + i);
    const Vec error = hn::Mul(hn::Sub(nearest_level(symbol, qam), symbol), load(mask + i));
    const Vec damped = hn::MulAdd(splat(kDamping), error, symbol);
    store(hn::Sub(damped, load(means + i)), change + i);
    store(damped, symbols + i);
    miss = hn::MulAdd(error, error, miss);
  }
  const float variance = std::max(state.rake.noise, total(miss) / state.rake.shape.blocks);
  state.symbol_var[m] = state.rake.taps.empty() ? INFINITY : variance;
}

double mrc_pass(Detection& state) {
  for (int m = 0; m < state.rake.shape.data_rows(); ++m) {
    equalise_by_sample(state, m);
    damp_toward_decisions(state, m);
    commit_change(state, m);
  }
  double energy = 0;
  for (int m = 0; m < state.rake.shape.rows; ++m) {
    const float* row = state.rake.row(m);
    Vec sum = splat(0.0f);
    for (int n = 0; n < state.rake.width; n += kLanes) {
      sum = norm_add(load(row + n, row + state.rake.plane + n), sum);
    }
    energy += total(sum);
  }
  return energy;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(mrc_pass);

double sweep_mrc(Detection& state) { return HWY_DYNAMIC_DISPATCH(mrc_pass)(state); }

}  // namespace otfsod
#endif
