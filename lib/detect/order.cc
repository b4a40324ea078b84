// Puts the equalised symbols in the order of their Doppler bins.
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/order.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void order_rows(Detection& state) {
  const int width = state.rake.width, blocks = state.rake.shape.blocks;
  find_places(state.transform);
  const int* places = state.transform.places.data();
  cfloat* pairs = state.transform.in.data();
  for (int m = 0; m < state.rake.shape.data_rows(); ++m) {
    const float* re = state.symbols(m);
    for (int n = 0; n < width; n += kLanes) store(load(re + n, re + width + n), pairs + n);
    cfloat* symbols = &state.all_symbols[size_t(m) * width];
    if (state.rake.in_doppler) {
      std::copy_n(pairs, width, symbols);
      continue;
    }
#pragma GCC unroll 8
    for (int n = 0; n < blocks; ++n) std::memcpy(symbols + n, pairs + places[n], sizeof(cfloat));
    std::fill(symbols + blocks, symbols + width, cfloat());
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(order_rows);

void order_symbols(Detection& state) { HWY_DYNAMIC_DISPATCH(order_rows)(state); }

}  // namespace otfsod
#endif
