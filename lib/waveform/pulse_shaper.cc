#include "waveform/pulse_shaper.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "common/raised_cosine.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "waveform/pulse_shaper.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

constexpr int kShaperTaps = 2 * PulseShaper::kReach;
constexpr int kShaperBlock = 256;

// Far enough under 1 that rounding cannot lift a limited sample over it.
constexpr float kCeiling = 0.9999f;

constexpr int kSums = 8;

// kSums vectors, kMaxLanes floats apart. Taps that lie as far apart then share their loads.
HWY_INLINE void filter_vectors(const float* in, const float* taps, float* out) {
  constexpr int kSpacing = kMaxLanes / 2, kSharing = kShaperTaps / kSpacing;
  static_assert(kSharing * kSpacing == kShaperTaps);
  Vec sums[kSums];
  for (Vec& sum : sums) sum = splat(0.0f);
#pragma GCC unroll 1
  for (int first = 0; first < kSpacing; ++first) {
#pragma GCC unroll 16
    for (int v = 0; v < kSums + kSharing - 1; ++v) {
      const Vec x = load(in + 2 * first + v * kMaxLanes);
      for (int t = 0; t < kSharing; ++t) {
        if (t > v || v - t >= kSums) continue;
        sums[v - t] = hn::MulAdd(splat(taps[first + t * kSpacing]), x, sums[v - t]);
      }
    }
  }
  for (int s = 0; s < kSums; ++s) store(sums[s], out + s * kMaxLanes);
}

// kShaperBlock samples of one phase, from kShaperBlock + kShaperTaps - 1 symbols.
HWY_INLINE void filter_phase(const cfloat* symbols, const float* taps, cfloat* samples) {
  const float* in = reinterpret_cast<const float*>(symbols);
  float* out = reinterpret_cast<float*>(samples);
  for (int i = 0; i < 2 * kShaperBlock; i += kSums * kMaxLanes) {
    for (int j = i; j < i + kMaxLanes; j += kLanes) filter_vectors(in + j, taps, out + j);
  }
}

HWY_INLINE void limit_block(cfloat* samples) {
  const Vec ceiling = splat(kCeiling * kCeiling);
  for (int i = 0; i < kShaperBlock; i += kLanes) {
    const CVec x = load(samples + i);
    const Vec power = norm_add(x, splat(0.0f));
    if (hn::AllFalse(kFloats, hn::Gt(power, ceiling))) continue;
    store(mul(hn::Sqrt(hn::Div(ceiling, hn::Max(power, ceiling))), x), samples + i);
  }
}

void shape_pulses(const cfloat* symbols, ptrdiff_t count, const float* taps, int phases,
                  cfloat* samples) {
  constexpr int kWindow = kShaperBlock + kShaperTaps - 1;
  HWY_ALIGN cfloat edge[kWindow], block[kShaperBlock];
  for (ptrdiff_t first = 0; first < count + kShaperTaps; first += kShaperBlock) {
    const ptrdiff_t oldest = first - (kShaperTaps - 1);
    const bool inside = oldest >= 0 && oldest + kWindow <= count;
    for (ptrdiff_t i = 0; !inside && i < kWindow; ++i) {
      edge[i] = oldest + i >= 0 && oldest + i < count ? symbols[oldest + i] : 0;
    }
    const ptrdiff_t length = std::min<ptrdiff_t>(kShaperBlock, count + kShaperTaps - first);
    for (int phase = 0; phase < phases; ++phase) {
      filter_phase(inside ? symbols + oldest : edge, taps + phase * kShaperTaps, block);
      limit_block(block);
      cfloat* out = samples + first * phases + phase;
#pragma GCC unroll 4
      for (ptrdiff_t i = 0; i < length; ++i) std::memcpy(out + i * phases, block + i, sizeof *out);
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(shape_pulses);

PulseShaper::PulseShaper(int samples_per_symbol, float amplitude) : phases_(samples_per_symbol) {
  if (phases_ < 1) throw std::invalid_argument("samples_per_symbol must be positive");
  for (int phase = 0; phase < phases_; ++phase) {
    for (int offset = kReach - 1; offset >= -kReach; --offset) {
      const double t = offset + double(phase) / phases_;
      taps_.push_back(std::abs(t) < kReach ? amplitude * root_raised_cosine(t) : 0);
    }
  }
}

void PulseShaper::shape(const cfloat* symbols, size_t count, cfloat* samples) const {
  HWY_DYNAMIC_DISPATCH(shape_pulses)(symbols, count, taps_.data(), phases_, samples);
}

}  // namespace otfsod
#endif
