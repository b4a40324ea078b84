// The two operations of a rake: gathering a row's echoes, and taking them out again.
#if defined(OTFSOD_RAKE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_RAKE_INL_H
#undef OTFSOD_RAKE_INL_H
#else
#define OTFSOD_RAKE_INL_H
#endif

#include <algorithm>

#include "common/simd-inl.h"
#include "detect/rake.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Four vectors at a time hide the latency of the multiply-adds and still fit the registers.
constexpr int kUnroll = 4;

template <int kCount>
HWY_INLINE void combine_lanes(Rake& rake, int m, int lane, float* HWY_RESTRICT out) {
  const int width = rake.width, plane = rake.plane;
  const cfloat* turn = rake.turns(m);
  out += lane;
  for (int i = 0; i < kCount; ++i)
    store(splat(cfloat()), out + i * kLanes, out + width + i * kLanes);
  for (const Rake::Finger& finger : rake.fingers) {
    CVec sum[kCount];
    for (CVec& s : sum) s = splat(cfloat());
    for (int t = finger.first_tap; t < finger.end_tap; ++t) {
      const float* tap = rake.values(rake.taps[t]) + lane;
      const float* echo = rake.row(m + rake.taps[t].offset) + lane;
      for (int i = 0; i < kCount; ++i, tap += kLanes, echo += kLanes) {
        sum[i] = conj_mul_add(load(tap, tap + width), load(echo, echo + plane), sum[i]);
      }
    }
    const CVec phase = splat(*turn++);
    for (int i = 0; i < kCount; ++i) {
      float* re = out + i * kLanes;
      store(conj_mul_add(phase, sum[i], load(re, re + width)), re, re + width);
    }
  }
}

// out = sum over taps of conj(tap) * residual, for data row m: `width` real parts, then imaginary.
HWY_INLINE void combine(Rake& rake, int m, float* out) {
  int lane = 0;
  for (; lane + kUnroll * kLanes <= rake.width; lane += kUnroll * kLanes) {
    combine_lanes<kUnroll>(rake, m, lane, out);
  }
  for (; lane < rake.width; lane += kLanes) combine_lanes<1>(rake, m, lane, out);
}

template <int kCount>
HWY_INLINE void subtract_lanes(Rake& rake, int m, int lane, const float* HWY_RESTRICT change) {
  const int width = rake.width, plane = rake.plane;
  const cfloat* turn = rake.turns(m);
  change += lane;
  for (const Rake::Finger finger : rake.fingers) {
    const CVec phase = splat(-*turn++);
    CVec turned[kCount];
    for (int i = 0; i < kCount; ++i) {
      turned[i] = mul(phase, load(change + i * kLanes, change + width + i * kLanes));
    }
    for (int t = finger.first_tap; t < finger.end_tap; ++t) {
      const float* tap = rake.values(rake.taps[t]) + lane;
      float* echo = rake.row(m + rake.taps[t].offset) + lane;
      for (int i = 0; i < kCount; ++i, tap += kLanes, echo += kLanes) {
        store(mul_add(load(tap, tap + width), turned[i], load(echo, echo + plane)), echo,
              echo + plane);
      }
    }
  }
}

// Takes the echoes of a change in data row m out of the residual.
HWY_INLINE void subtract(Rake& rake, int m, const float* change) {
  int lane = 0;
  for (; lane + kUnroll * kLanes <= rake.width; lane += kUnroll * kLanes) {
    subtract_lanes<kUnroll>(rake, m, lane, change);
  }
  for (; lane < rake.width; lane += kLanes) subtract_lanes<1>(rake, m, lane, change);
  rake.trim(m);
}

// The whole response to data row m in one vector of blocks: rake.span() taps from first_offset.
HWY_INLINE void merge_taps(const Rake& rake, int m, int lane, CVec* HWY_RESTRICT response) {
  std::fill_n(response, rake.span(), splat(cfloat()));
  const cfloat* turn = rake.turns(m);
  for (const Rake::Finger finger : rake.fingers) {
    const CVec phase = splat(*turn++);
    for (int t = finger.first_tap; t < finger.end_tap; ++t) {
      const float* tap = rake.values(rake.taps[t]) + lane;
      CVec& sum = response[rake.taps[t].offset - rake.first_offset];
      sum = mul_add(phase, load(tap, tap + rake.width), sum);
    }
  }
}

// Scratch memory for `count` complex vectors.
HWY_INLINE CVec* vectors(Buffer<float>& storage, size_t count) {
  if (storage.size() < count * 2 * kLanes) storage.resize(count * 2 * kLanes);
  return reinterpret_cast<CVec*>(storage.data());
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
