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

// As many vectors at a time as hide the latency of the multiply-adds and still fit the registers.
constexpr int kUnroll = 4;

template <int kCount>
HWY_INLINE void combine_lanes(Rake& rake, int m, int lane, float floor, float* HWY_RESTRICT out) {
  const size_t width = rake.width, plane = rake.plane;
  const cfloat* rotation = rake.phasors(m);
  const Rake::Tap* taps = rake.taps.data();
  const size_t* starts = &rake.row_starts[rake.shape.rows + m];
  const float *values = rake.tap_values.data() + lane, *residual = rake.residual.data() + lane;
  CVec all[kCount];
  for (CVec& a : all) a = splat(cfloat());
  for (const Rake::Finger& finger : rake.fingers) {
    const CVec phase = splat(*rotation++);
    const Rake::Tap *tap = taps + finger.first_tap, *end = taps + finger.end_tap;
    const auto gather = [&](const Rake::Tap* tap, auto use) HWY_ATTR {
      const float *weight = values + tap->slot * 2 * width, *echo = residual + starts[tap->offset];
      const float *weight_im = weight + width, *echo_im = echo + plane;
      for (int i = 0, at = 0; i < kCount; ++i, at += kLanes) {
        use(i, load_once(weight + at, weight_im + at), load_once(echo + at, echo_im + at));
      }
    };
    if (tap + 1 == end) {
      gather(tap, [&](int i, CVec weight, CVec echo)
                      HWY_ATTR { all[i] = conj_mul_add(phase, conj_mul(weight, echo), all[i]); });
      continue;
    }
    CVec sum[kCount];
    for (CVec& s : sum) s = splat(cfloat());
    do {
      gather(tap, [&](int i, CVec weight, CVec echo)
                      HWY_ATTR { sum[i] = conj_mul_add(weight, echo, sum[i]); });
    } while (++tap < end && tap->power > floor);
    for (int i = 0; i < kCount; ++i) all[i] = conj_mul_add(phase, sum[i], all[i]);
  }
  out += lane;
  for (int i = 0; i < kCount; ++i) store(all[i], out + i * kLanes, out + width + i * kLanes);
}

// out = sum over taps of conj(tap) * residual, for data row m: `width` real parts, then imaginary.
// Taps no stronger than `floor` are left out, but never a finger's first.
HWY_INLINE void combine(Rake& rake, int m, float* out, float floor = 0) {
  int lane = 0;
  for (; lane + kUnroll * kLanes <= rake.width; lane += kUnroll * kLanes) {
    combine_lanes<kUnroll>(rake, m, lane, floor, out);
  }
  for (; lane < rake.width; lane += kLanes) combine_lanes<1>(rake, m, lane, floor, out);
}

template <int kCount>
HWY_INLINE void subtract_lanes(Rake& rake, int m, int lane, float floor,
                               const float* HWY_RESTRICT change) {
  const size_t width = rake.width, plane = rake.plane;
  const cfloat* rotation = rake.phasors(m);
  const Rake::Tap* taps = rake.taps.data();
  const size_t* starts = &rake.row_starts[rake.shape.rows + m];
  const float* values = rake.tap_values.data() + lane;
  float* residual = rake.residual.data() + lane;
  change += lane;
  for (const Rake::Finger finger : rake.fingers) {
    const CVec phase = splat(-*rotation++);
    CVec turned[kCount];
    for (int i = 0; i < kCount; ++i) {
      turned[i] = mul(phase, load_once(change + i * kLanes, change + width + i * kLanes));
    }
    const Rake::Tap *tap = taps + finger.first_tap, *end = taps + finger.end_tap;
    do {
      const float *weight = values + tap->slot * 2 * width, *weight_im = weight + width;
      float *echo = residual + starts[tap->offset], *echo_im = echo + plane;
      for (int i = 0, at = 0; i < kCount; ++i, at += kLanes) {
        const CVec left = load(echo + at, echo_im + at);
        store(mul_add(load_once(weight + at, weight_im + at), turned[i], left), echo + at,
              echo_im + at);
      }
    } while (++tap < end && tap->power > floor);
  }
}

// Takes the echoes of a change in data row m out of the residual.
HWY_INLINE void subtract(Rake& rake, int m, const float* change, float floor) {
  int lane = 0;
  for (; lane + kUnroll * kLanes <= rake.width; lane += kUnroll * kLanes) {
    subtract_lanes<kUnroll>(rake, m, lane, floor, change);
  }
  for (; lane < rake.width; lane += kLanes) subtract_lanes<1>(rake, m, lane, floor, change);
  if (m + rake.first_offset < 0 || m + rake.last_offset >= rake.shape.rows) rake.trim(m);
}

// The whole response to data row m in one vector of blocks: rake.span() taps from first_offset.
HWY_INLINE void merge_taps(const Rake& rake, int m, int lane, CVec* HWY_RESTRICT response) {
  std::fill_n(response, rake.span(), splat(cfloat()));
  const cfloat* rotation = rake.phasors(m);
  for (const Rake::Finger finger : rake.fingers) {
    const CVec phase = splat(*rotation++);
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
