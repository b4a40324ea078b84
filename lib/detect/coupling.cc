#include "detect/coupling.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/coupling.cc"
#include <hwy/foreach_target.h>

#include "detect/rake-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Two fingers on one offset beat against each other, so only those offsets vary by row.
void measure_power(const Rake& rake, Coupling& coupling) {
  const int width = rake.width;
  std::vector<int>& count = coupling.taps_at_offset;
  count.assign(rake.span(), 0);
  for (const Rake::Tap& tap : rake.taps) ++count[tap.offset - rake.first_offset];
  const bool beats = *std::max_element(count.begin(), count.end()) > 1;
  const int rows = beats ? rake.shape.data_rows() : 1;
  coupling.power_stride = beats ? width : 0;
  coupling.row_power.resize(size_t(rows) * width);

  CVec* response = vectors(coupling.scratch, rake.span());
  for (int lane = 0; lane < width; lane += kLanes) {
    for (int m = 0; m < rows; ++m) {
      merge_taps(rake, m, lane, response);
      Vec sum = splat(0.0f);
      for (int t = 0; t < rake.span(); ++t) {
        if (count[t]) sum = hn::Add(sum, norm_add(response[t], splat(0.0f)));
      }
      store(sum, &coupling.row_power[size_t(m) * width + lane]);
    }
  }
}

// Sampled at a few rows, as if each row's response were its neighbours' too.
void measure_leak(const Rake& rake, Coupling& coupling) {
  const int span = rake.span(), samples = coupling.power_stride ? 3 : 1;
  const int reach = coupling.reach = span - 1;
  coupling.leak.assign(padded(2 * reach + 1), 0);
  CVec* response = vectors(coupling.scratch, span);
  for (int i = 0; i < samples; ++i) {
    for (int lane = 0; lane < rake.width; lane += kLanes) {
      merge_taps(rake, rake.shape.data_rows() * (2 * i + 1) / (2 * samples), lane, response);
      for (int d = 1; d < span; ++d) {
        CVec sum = splat(cfloat());
        for (int t = 0; t + d < span; ++t) {
          if (coupling.taps_at_offset[t]) sum = add(sum, conj_mul(response[t], response[t + d]));
        }
        coupling.leak[reach + d] += total(norm_add(sum, splat(0.0f)));
      }
    }
  }
  coupling.total_leak = 0;
  for (int d = 1; d < span; ++d) {
    coupling.leak[reach - d] = coupling.leak[reach + d] /= samples * rake.shape.blocks;
    coupling.total_leak += 2 * coupling.leak[reach + d];
  }
  coupling.peak_leak = *std::max_element(coupling.leak.begin(), coupling.leak.end());
}

void measure_self_leak(const Rake& rake, Coupling& coupling) {
  const float* power = coupling.power(rake.shape.data_rows() / 2);
  float mean = 0, square = 0;
  for (int n = 0; n < rake.shape.blocks; ++n) {
    mean += power[n] / rake.shape.blocks;
    square += power[n] * power[n] / rake.shape.blocks;
  }
  coupling.self_leak = std::max(0.0f, square - mean * mean);
}

void measure_coupling(const Rake& rake, Coupling& coupling) {
  measure_power(rake, coupling);
  measure_leak(rake, coupling);
  measure_self_leak(rake, coupling);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(measure_coupling);

void Coupling::measure(const Rake& rake) { HWY_DYNAMIC_DISPATCH(measure_coupling)(rake, *this); }

}  // namespace otfsod
#endif
