// The loops that the matches share. Include after <hwy/foreach_target.h>.
#if defined(OTFSOD_MATCH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_MATCH_INL_H
#undef OTFSOD_MATCH_INL_H
#else
#define OTFSOD_MATCH_INL_H
#endif

#include "common/raised_cosine.h"
#include "common/simd-inl.h"
#include "estimate/match.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The products of `a` with rows b0 and b1, which share its loads.
HWY_INLINE void two_products(const float* b0, const float* b1, const float* a, int width,
                             cfloat& first, cfloat& second) {
  CVec sums[4];
  for (CVec& sum : sums) sum = splat(cfloat());
  int i = 0;
  const auto step = [&](CVec& sum0, CVec& sum1) HWY_ATTR {
    const CVec x = load_once(a + i, a + width + i);
    sum0 = conj_mul_add(load_once(b0 + i, b0 + width + i), x, sum0);
    sum1 = conj_mul_add(load_once(b1 + i, b1 + width + i), x, sum1);
    i += kLanes;
  };
  while (i + 2 * kLanes <= width) {
    step(sums[0], sums[1]);
    step(sums[2], sums[3]);
  }
  if (i < width) step(sums[0], sums[1]);
  first = total(add(sums[0], sums[2]));
  second = total(add(sums[1], sums[3]));
}

// Of a split row, or of any even number of vectors.
HWY_INLINE float energy_of(const float* values, int count) {
  Vec even = splat(0.0f), odd = even;
  for (int i = 0; i < count; i += 2 * kLanes) {
    even = hn::MulAdd(load(values + i), load(values + i), even);
    odd = hn::MulAdd(load(values + i + kLanes), load(values + i + kLanes), odd);
  }
  return total(hn::Add(even, odd));
}

// Zeroes what is left out of the `length` samples from sample `first` of the frame on.
inline void clear_edges(const Match& match, int first, int length, float* re, float* im) {
  const int head = std::clamp(match.head - first, 0, length);
  const int end = std::clamp(match.shape.samples() - match.tail - first, 0, length);
  if (head == 0 && end == length) return;
  for (float* part : {re, im}) {
    std::fill(part, part + head, 0.0f);
    std::fill(part + end, part + length, 0.0f);
  }
}

// The taps of one delay: values[t] is for the sample that is `latest` - t old.
struct Taps {
  HWY_INLINE Taps(const Match& match, float delay, float scale = 1) {
    delay = within_a_block(match, delay);
    const float whole = std::floor(delay), place = (delay - whole) * Match::kFractions;
    const int below = std::min(int(place), Match::kFractions - 1);
    const float *low = match.taps.row(below), *high = match.taps.row(below + 1);
    const int width = match.taps.width;
    const Vec share = splat(scale * (place - below)), rest = hn::Sub(splat(scale), share);
    for (int t = 0; t < width; t += kLanes) {
      store(mul_add(share, load(high + t, high + width + t),
                    mul(rest, load(low + t, low + width + t))),
            values + t, slopes + t);
    }
    latest = int(whole) + match.reach;
    count = 2 * match.reach;
  }

  // A wild fit must not read outside the buffers, even by way of NaN.
  static float within_a_block(const Match& match, float delay) {
    const float limit = match.shape.rows;
    return delay > -limit ? std::min(delay, limit) : -limit;
  }

  alignas(64) float values[2 * kPulseReach], slopes[2 * kPulseReach];
  int latest, count;
};

template <int kCount>
HWY_INLINE void filter_lanes(const float* re, const float* im, const Taps& taps,
                             const float* phasors, int phasors_width, int width,
                             float* HWY_RESTRICT out) {
  CVec regressor[kCount], slope[kCount];
  for (int i = 0; i < kCount; ++i) regressor[i] = slope[i] = splat(cfloat());
  for (int t = 0; t < taps.count; ++t) {
    for (int i = 0; i < kCount; ++i) {
      const CVec x = load_once(re + t + i * kLanes, im + t + i * kLanes);
      regressor[i] = mul_add(splat(taps.values[t]), x, regressor[i]);
      slope[i] = mul_add(splat(taps.slopes[t]), x, slope[i]);
    }
  }
  for (int i = 0; i < kCount; ++i, phasors += kLanes, out += kLanes) {
    const CVec rotation = load(phasors, phasors + phasors_width);
    store(mul(rotation, regressor[i]), out, out + width);
    store(mul(rotation, slope[i]), out + 2 * width, out + 3 * width);
  }
}

// Makes path p's regressor and slope, from row `first` of a block on. The known signal has that
// row at `place`.
HWY_INLINE void filter(const Match& match, int p, const Taps& taps, const SplitRows& known,
                       int place, int first, SplitRows& regressors) {
  const float *re = known.row(0) + place - taps.latest, *im = re + known.width;
  const float* phasors = match.phasors.row(p) + first;
  float* out = regressors.row(2 * p);
  const int width = regressors.width, phasors_width = match.phasors.width;
  int m = 0;
  for (; m + 2 * kLanes <= width; m += 2 * kLanes) {
    filter_lanes<2>(re + m, im + m, taps, phasors + m, phasors_width, width, out + m);
  }
  if (m < width) filter_lanes<1>(re + m, im + m, taps, phasors + m, phasors_width, width, out + m);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
