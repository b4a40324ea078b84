// The energy in each Doppler column, by a transform across the blocks, many samples at a time, that
// neither transposes nor stores anything. It is decimated in frequency, in as few passes as the
// registers allow.
#if defined(OTFSOD_COLUMN_ENERGIES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_COLUMN_ENERGIES_INL_H
#undef OTFSOD_COLUMN_ENERGIES_INL_H
#else
#define OTFSOD_COLUMN_ENERGIES_INL_H
#endif

#include <algorithm>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// A DFT of four points, in place and in bit-reversed order.
HWY_INLINE void four_points(CVec& v0, CVec& v1, CVec& v2, CVec& v3) {
  const CVec a = add(v0, v2), b = add(v1, v3), c = sub(v0, v2), d = sub(v1, v3);
  v0 = add(a, b);
  v1 = sub(a, b);
  v2 = {hn::Add(c.re, d.im), hn::Sub(c.im, d.re)};
  v3 = {hn::Sub(c.re, d.im), hn::Add(c.im, d.re)};
}

// Adds the powers of a DFT of eight points to `sums`, in bit-reversed order, and keeps the greatest
// in `peaks` if asked to. Returns its bin 0.
template <bool kPeaks>
HWY_INLINE CVec add_eight_powers(const CVec* v, Vec* sums, Vec* peaks) {
  constexpr float kRoot = 0.70710678f;
  CVec even[4], odd[4];
#pragma GCC unroll 4
  for (int i = 0; i < 4; ++i) {
    even[i] = add(v[i], v[i + 4]);
    odd[i] = sub(v[i], v[i + 4]);
  }
  odd[1] = mul(splat(cfloat(kRoot, -kRoot)), odd[1]);
  odd[2] = {odd[2].im, hn::Neg(odd[2].re)};
  odd[3] = mul(splat(cfloat(-kRoot, -kRoot)), odd[3]);
  four_points(even[0], even[1], even[2], even[3]);
  four_points(odd[0], odd[1], odd[2], odd[3]);
#pragma GCC unroll 8
  for (int i = 0; i < 8; ++i) {
    const CVec bin = i < 4 ? even[i] : odd[i - 4];
    const Vec value = norm_add(bin, kPeaks ? splat(0.0f) : sums[i]);
    sums[i] = kPeaks ? hn::Add(sums[i], value) : value;
    if (kPeaks) peaks[i] = hn::Max(peaks[i], value);
  }
  return even[0];
}

// fetch(n, m) gives samples m on of block n, up to `length`, a whole number of vectors. twiddles[n]
// is exp(-2 pi j n / blocks), and `scratch` has room for three vectors a block, or four with
// `kPeaks`, which gives each column's greatest power too. Returns the sum of all the samples.
template <bool kPeaks = false, class Fetch>
HWY_INLINE cfloat measure_across_blocks(Fetch fetch, int length, int blocks, const cfloat* twiddles,
                                        float* scratch, float* energies, float* peaks = nullptr) {
  CVec* values = reinterpret_cast<CVec*>(scratch);
  Vec* sums = reinterpret_cast<Vec*>(values + blocks);
  std::fill_n(sums, (1 + kPeaks) * blocks, splat(0.0f));
  CVec dc = splat(cfloat());
  for (int m = 0; m < length; m += kLanes) {
    const auto block = [&](int n) HWY_ATTR { return fetch(n, m); };
    int size = blocks;  // of the transforms that are left
    if (blocks >= 32) {
      size /= 4;
      for (int n = 0; n < size; ++n) {
        CVec a = block(n), b = block(n + size), c = block(n + 2 * size), d = block(n + 3 * size);
        four_points(a, b, c, d);
        values[n] = a;
        values[n + size] = mul(splat(twiddles[2 * n]), b);
        values[n + 2 * size] = mul(splat(twiddles[n]), c);
        values[n + 3 * size] = mul(splat(twiddles[3 * n]), d);
      }
    } else {
      for (int n = 0; n < blocks; ++n) values[n] = block(n);
    }
    for (int half = size / 2; half >= 8; half /= 2) {
      for (int i = 0; i < half; ++i) {
        const CVec twiddle = splat(twiddles[i * (blocks / 2 / half)]);
        for (CVec* pair = values + i; pair < values + blocks; pair += 2 * half) {
          const CVec a = pair[0], b = pair[half];
          pair[0] = add(a, b);
          pair[half] = mul(twiddle, sub(a, b));
        }
      }
    }
    for (int n = 0; n < blocks; n += 8) {
      const CVec first = add_eight_powers<kPeaks>(values + n, sums + n, sums + kPeaks * blocks + n);
      if (n == 0) dc = add(dc, first);
    }
  }
  for (int n = 0, reversed = 0; n < blocks; ++n) {
    energies[reversed] = total(sums[n]) / blocks;
    if (kPeaks) peaks[reversed] = hn::GetLane(hn::MaxOfLanes(kFloats, sums[blocks + n])) / blocks;
    for (int bit = blocks / 2; bit && !((reversed ^= bit) & bit);) bit /= 2;
  }
  return total(dc);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
