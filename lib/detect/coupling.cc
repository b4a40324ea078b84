#include "detect/coupling.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/coupling.cc"
#include <hwy/foreach_target.h>

#include "detect/rake-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Sums conj(a) * b over the taps that fingers a and b have at the same offsets. False if none.
bool cross_fingers(const Rake& rake, const Rake::Finger& a, const Rake::Finger& b, CVec* sums) {
  const int width = rake.width;
  bool shared = false;
  std::fill_n(sums, width / kLanes, splat(cfloat()));
  for (int i = a.first_tap; i < a.end_tap; ++i) {
    for (int j = b.first_tap; j < b.end_tap; ++j) {
      if (rake.taps[i].offset != rake.taps[j].offset) continue;
      shared = true;
      const float *x = rake.values(rake.taps[i]), *y = rake.values(rake.taps[j]);
      for (int n = 0; n < width; n += kLanes) {
        CVec& sum = sums[n / kLanes];
        sum = conj_mul_add(load(x + n, x + width + n), load(y + n, y + width + n), sum);
      }
    }
  }
  return shared;
}

// Two fingers on one offset beat against each other, and only that makes the power vary by row.
void measure_power(const Rake& rake, Coupling& coupling) {
  const int width = rake.width, count = width / kLanes, fingers = rake.fingers.size();
  coupling.taps_at_offset.assign(rake.span(), 0);
  for (const Rake::Tap& tap : rake.taps) ++coupling.taps_at_offset[tap.offset - rake.first_offset];

  CVec* steady = vectors(coupling.scratch, size_t(count) * (2 + fingers * (fingers - 1) / 2));
  CVec* crosses = steady + count;
  std::fill_n(steady, count, splat(cfloat()));
  for (const Rake::Finger& finger : rake.fingers) {
    cross_fingers(rake, finger, finger, crosses);
    for (int i = 0; i < count; ++i) steady[i] = add(steady[i], crosses[i]);
  }
  std::vector<std::pair<int, int>>& beats = coupling.beats;
  beats.clear();
  for (int a = 0; a < fingers; ++a) {
    for (int b = 0; b < a; ++b) {
      if (cross_fingers(rake, rake.fingers[a], rake.fingers[b], crosses + beats.size() * count)) {
        beats.emplace_back(a, b);
      }
    }
  }

  const int rows = beats.empty() ? 1 : rake.shape.data_rows();
  coupling.power_stride = beats.empty() ? 0 : width;
  coupling.row_power.resize(size_t(rows) * width);
  coupling.mean_powers.resize(rows);
  for (int m = 0; m < rows; ++m) {
    float* power = &coupling.row_power[size_t(m) * width];
    for (int i = 0; i < count; ++i) store(steady[i].re, power + i * kLanes);
    const CVec* cross = crosses;
    for (const auto& [a, b] : beats) {
      const CVec rotation = splat(2.0f * std::conj(rake.phasors(m)[a]) * rake.phasors(m)[b]);
      for (int n = 0; n < width; n += kLanes, ++cross) {
        store(mul_add(rotation, *cross, {load(power + n), rotation.im}).re, power + n);
      }
    }
    // Rounding can take a null below zero.
    Vec sum = splat(0.0f);
    for (int n = 0; n < width; n += kLanes) {
      const Vec value = hn::Abs(load(power + n));
      store(value, power + n);
      sum = hn::Add(sum, value);
    }
    coupling.mean_powers[m] = total(sum) / rake.shape.blocks;
  }
}

// Sampled at a few rows, as if each row's response were its neighbours' too.
void measure_isi(const Rake& rake, Coupling& coupling) {
  const int span = rake.span(), samples = coupling.power_stride ? 3 : 1;
  const int reach = coupling.reach = span - 1;
  coupling.isi_power.assign(padded(2 * reach + 1), 0);
  CVec* response = vectors(coupling.scratch, span);
  for (int i = 0; i < samples; ++i) {
    for (int lane = 0; lane < rake.width; lane += kLanes) {
      merge_taps(rake, rake.shape.data_rows() * (2 * i + 1) / (2 * samples), lane, response);
      for (int d = 1; d < span; ++d) {
        CVec sum = splat(cfloat());
        for (int t = 0; t + d < span; ++t) {
          if (coupling.taps_at_offset[t]) sum = add(sum, conj_mul(response[t], response[t + d]));
        }
        coupling.isi_power[reach + d] += total(norm_add(sum, splat(0.0f)));
      }
    }
  }
  coupling.total_isi = 0;
  for (int d = 1; d < span; ++d) {
    coupling.isi_power[reach - d] = coupling.isi_power[reach + d] /= samples * rake.shape.blocks;
    coupling.total_isi += 2 * coupling.isi_power[reach + d];
  }
  coupling.peak_isi = *std::max_element(coupling.isi_power.begin(), coupling.isi_power.end());
}

void measure_self_isi(const Rake& rake, Coupling& coupling) {
  const float* power = coupling.power(rake.shape.data_rows() / 2);
  float mean = 0, square = 0;
  for (int n = 0; n < rake.shape.blocks; ++n) {
    mean += power[n] / rake.shape.blocks;
    square += power[n] * power[n] / rake.shape.blocks;
  }
  coupling.self_isi = std::max(0.0f, square - mean * mean);
}

void measure_coupling(const Rake& rake, Coupling& coupling) {
  measure_power(rake, coupling);
  measure_isi(rake, coupling);
  measure_self_isi(rake, coupling);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(measure_coupling);

void Coupling::measure(const Rake& rake) { HWY_DYNAMIC_DISPATCH(measure_coupling)(rake, *this); }

}  // namespace otfsod
#endif
