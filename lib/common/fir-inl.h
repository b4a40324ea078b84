// The inner loop of a real FIR filter.
#if defined(OTFSOD_FIR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_FIR_INL_H
#undef OTFSOD_FIR_INL_H
#else
#define OTFSOD_FIR_INL_H
#endif

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

#if HWY_TARGET == HWY_AVX3
// Every unaligned load of this width splits a cache line, so the window is shifted in registers.
// That takes a turn on the arithmetic units, so a lone filter is a sixth faster with half of each.
template <int kShift, int kFilters, int kCount>
HWY_INLINE void add_shifted_taps(const float* from, const Vec (&window)[kCount + 1],
                                 const float* const* taps, int first, int step, int count,
                                 Vec (&sums)[kFilters][kCount]) {
  if (kShift >= count) return;
#pragma GCC unroll 4
  for (int i = 0; i < kCount; ++i) {
    const Vec x = kFilters == 1 && kShift % 2 ? load(from + kShift + i * kLanes)
                                              : Vec{_mm512_castsi512_ps(_mm512_maskz_alignr_epi32(
                                                    0xffff, _mm512_castps_si512(window[i + 1].raw),
                                                    _mm512_castps_si512(window[i].raw), kShift))};
    for (int f = 0; f < kFilters; ++f) {
      sums[f][i] = hn::MulAdd(splat(taps[f][(first + kShift) * step]), x, sums[f][i]);
    }
  }
  if constexpr (kShift + 1 < kLanes)
    add_shifted_taps<kShift + 1>(from, window, taps, first, step, count, sums);
}
#endif

// sums[f][i] += the sum over t < count of taps[f][t * step] * x[t + i kLanes], for whole vectors.
// It may read a vector further than that needs.
template <int kFilters, int kCount>
HWY_INLINE void add_filtered(const float* x, const float* const* taps, int step, int count,
                             Vec (&sums)[kFilters][kCount]) {
#if HWY_TARGET == HWY_AVX3
  for (int first = 0; first < count; first += kLanes) {
    Vec window[kCount + 1];
    for (int i = 0; i <= kCount; ++i) window[i] = load(x + first + i * kLanes);
    add_shifted_taps<0>(x + first, window, taps, first, step, count - first, sums);
  }
#else
  for (int t = 0; t < count; ++t) {
#pragma GCC unroll 8
    for (int i = 0; i < kCount; ++i) {
      Vec value = load(x + t + i * kLanes);
#if HWY_TARGET == HWY_AVX2
      if (kFilters > 1) asm("" : "+v"(value.raw));
#endif
      for (int f = 0; f < kFilters; ++f) {
        sums[f][i] = hn::MulAdd(splat(taps[f][t * step]), value, sums[f][i]);
      }
    }
  }
#endif
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
