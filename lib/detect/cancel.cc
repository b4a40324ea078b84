// Each symbol as it looks with all the others taken to be as a decoder says. If that is nearly
// right, this is the matched-filter bound.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/cancel.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void cancel_pass(Detection& state, const cfloat* decoded) {
  const int rows = state.rake.shape.data_rows(), blocks = state.rake.shape.blocks;
  const int width = state.rake.width;
  float* row = state.row.data();
  find_places(state.transform);
  for (int m = 0; m < rows; ++m, decoded += blocks) {
    std::fill_n(row, 2 * width, 0.0f);
    for (int k = 0; k < blocks; ++k) {
      row[state.transform.places[k]] = decoded[k].real();
      row[state.transform.places[k] + width] = decoded[k].imag();
    }
    commit_change(state, m);
  }
  for (int m = 0; m < rows; ++m) {
    const float power = std::max(state.coupling.mean_power(m), 1e-12f);
    combine(state.rake, m, row);
    correct_symbols(state, m, 1 / power);
    state.symbol_var[m] = state.rake.noise / power;
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(cancel_pass);

void sweep_cancel(Detection& state, const cfloat* decoded) {
  HWY_DYNAMIC_DISPATCH(cancel_pass)(state, decoded);
}

}  // namespace otfsod
#endif
