// Radix-2 transforms in place: decimation in frequency on the way out, and its mirror back.
#if defined(OTFSOD_ROW_TRANSFORM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_ROW_TRANSFORM_INL_H
#undef OTFSOD_ROW_TRANSFORM_INL_H
#else
#define OTFSOD_ROW_TRANSFORM_INL_H
#endif

#include "common/lanes-inl.h"
#include "detect/row_transform.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

HWY_INLINE CVec twiddles(const RowTransform& transform, int half, int first = 0) {
  const float* re = transform.twiddles(half) + first;
  return load_once(re, re + RowTransform::twiddle_count(half));
}

template <bool kForward>
HWY_INLINE void butterfly(CVec& a, CVec& b, CVec twiddle) {
  if (!kForward) b = conj_mul(twiddle, b);
  const CVec difference = sub(a, b);
  a = add(a, b);
  b = kForward ? mul(twiddle, difference) : difference;
}

// All the stages from kHalf down, in two vectors. They end holding the even and the odd places.
template <bool kForward, int kHalf = kLanes>
HWY_INLINE void transform_pair(const RowTransform& transform, CVec& a, CVec& b) {
  if constexpr (kHalf == 1) {
    const CVec difference = sub(a, b);
    a = add(a, b);
    b = difference;
  } else {
    if (kForward) butterfly<true>(a, b, twiddles(transform, kHalf));
    if (!kForward) transform_pair<false, kHalf / 2>(transform, a, b);
    exchange_lanes<kHalf / 2>(a.re, b.re);
    exchange_lanes<kHalf / 2>(a.im, b.im);
    if (kForward) transform_pair<true, kHalf / 2>(transform, a, b);
    if (!kForward) butterfly<false>(a, b, twiddles(transform, kHalf));
  }
}

template <bool kForward>
HWY_INLINE void transform_stage(const RowTransform& transform, int half, float* HWY_RESTRICT re) {
  const int size = transform.size;
  float* im = re + size;
  for (int group = 0; group < size; group += 2 * half) {
    for (int i = group; i < group + half; i += kLanes) {
      CVec a = load_once(re + i, im + i), b = load_once(re + i + half, im + i + half);
      if (half == kLanes) {
        transform_pair<kForward>(transform, a, b);
      } else {
        butterfly<kForward>(a, b, twiddles(transform, half, i - group));
      }
      store(a, re + i, im + i);
      store(b, re + i + half, im + i + half);
    }
  }
}

HWY_INLINE bool own_kernels_fit(const RowTransform& transform) {
  return transform.power_of_two && transform.size >= 2 * kLanes;
}

template <bool kForward>
HWY_INLINE void transform_row(RowTransform& transform, float* row) {
  const int width = transform.width;
  if (!own_kernels_fit(transform)) {
    for (int n = 0; n < width; n += kLanes) store(load(row + n, row + width + n), &transform.in[n]);
    (kForward ? transform.forward : transform.inverse)(transform.in.data(), transform.out.data());
    for (int n = 0; n < width; n += kLanes)
      store(load(&transform.out[n]), row + n, row + width + n);
    return;
  }
  if (!kForward) transform_stage<false>(transform, kLanes, row);
  for (int step = 2 * kLanes; step < width; step *= 2) {
    transform_stage<kForward>(transform, kForward ? width / step * kLanes : step, row);
  }
  if (kForward) transform_stage<true>(transform, kLanes, row);
}

HWY_INLINE void find_places(RowTransform& transform) {
  for (int bin = 0, reversed = 0; bin < transform.size; ++bin) {
    const int within = reversed % (2 * kLanes);
    const int place = reversed - within + within % 2 * kLanes + within / 2;
    transform.places[bin] = own_kernels_fit(transform) ? place : bin;
    for (int bit = transform.size / 2; bit && !((reversed ^= bit) & bit);) bit /= 2;
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
