// The rake's two operations in the delay-Doppler domain, where a tap of whole Doppler is one number
// and a cyclic shift. That needs no transforms, and half the multiplications.
#if defined(OTFSOD_SHIFTS_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_SHIFTS_INL_H
#undef OTFSOD_SHIFTS_INL_H
#else
#define OTFSOD_SHIFTS_INL_H
#endif

#include "detect/rake-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

template <int kCount>
HWY_INLINE void combine_shifted_lanes(Rake& rake, int m, int lane, float scale,
                                      const float* HWY_RESTRICT means, float* HWY_RESTRICT out) {
  const int width = rake.width;
  const size_t plane = rake.plane;
  const float* rows = rake.row(m);
  const cfloat* phasors = rake.phasors(m);
  CVec sum[kCount];
  for (CVec& s : sum) s = splat(cfloat());
  for (const Rake::Shift& tap : rake.shifts) {
    const CVec weight = splat(tap.gain * phasors[tap.finger]);
    const float* echo = rows + tap.offset * 2 * plane;
    for (int i = 0, at = lane + tap.bins; i < kCount; ++i, at += kLanes) {
      if (at >= width) at -= width;
      sum[i] = conj_mul_add(weight, load_once(echo + at, echo + plane + at), sum[i]);
    }
  }
  for (int i = 0, at = lane; i < kCount; ++i, at += kLanes) {
    store(mul_add(splat(scale), sum[i], load(means + at, means + width + at)), out + at,
          out + width + at);
  }
}

// out = means + scale * the sum over taps of conj(tap) * residual, for data row m.
HWY_INLINE void combine_shifted(Rake& rake, int m, float scale, const float* means, float* out) {
  int lane = 0;
  for (; lane + kUnroll * kLanes <= rake.width; lane += kUnroll * kLanes) {
    combine_shifted_lanes<kUnroll>(rake, m, lane, scale, means, out);
  }
  for (; lane < rake.width; lane += kLanes)
    combine_shifted_lanes<1>(rake, m, lane, scale, means, out);
}

// `twice` holds a change in data row m: its real parts twice over, then its imaginary parts.
HWY_INLINE void subtract_shifted(Rake& rake, int m, const float* HWY_RESTRICT twice) {
  const size_t width = rake.width, plane = rake.plane;
  float* rows = rake.row(m);
  const cfloat* phasors = rake.phasors(m);
  for (const Rake::Shift tap : rake.shifts) {
    const CVec weight = splat(-tap.gain * phasors[tap.finger]);
    const float *change = twice + width - tap.bins, *change_im = change + 2 * width;
    float *echo = rows + tap.offset * 2 * plane, *echo_im = echo + plane;
    const auto take_out = [&](size_t at) HWY_ATTR {
      const CVec left =
          mul_add(weight, load_once(change + at, change_im + at), load(echo + at, echo_im + at));
      store(left, echo + at, echo_im + at);
      return left;
    };
    store(take_out(0), echo + width, echo_im + width);
#pragma GCC unroll 3
    for (size_t at = kLanes; at < width; at += kLanes) take_out(at);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
