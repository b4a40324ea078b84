// Moving values between the lanes of vectors.
#if defined(OTFSOD_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_LANES_INL_H
#undef OTFSOD_LANES_INL_H
#else
#define OTFSOD_LANES_INL_H
#endif

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// In each group of 2 kHalf lanes, a's upper half changes places with b's lower half.
template <int kHalf, class V>
HWY_INLINE void exchange_lanes(V& a, V& b) {
  const hn::DFromV<V> tag;
  const V first = a, second = b;
  if constexpr (kHalf == 1) {
    a = hn::OddEven(DupEven(second), first);
    b = hn::OddEven(second, DupOdd(first));
  } else if constexpr (kHalf == 2) {
    const hn::Repartition<uint64_t, decltype(tag)> pairs;
    a = hn::BitCast(tag, InterleaveLower(pairs, BitCast(pairs, first), BitCast(pairs, second)));
    b = hn::BitCast(tag, InterleaveUpper(pairs, BitCast(pairs, first), BitCast(pairs, second)));
  } else if constexpr (2 * kHalf == kLanes) {
    a = ConcatLowerLower(tag, second, first);
    b = ConcatUpperUpper(tag, second, first);
  } else {
    a = OddEvenBlocks(SwapAdjacentBlocks(second), first);
    b = OddEvenBlocks(second, SwapAdjacentBlocks(first));
  }
}

// Transposes a square of elements that are each kElement floats.
template <int kElement, int kHalf = kElement>
HWY_INLINE void transpose_square(Vec (&rows)[kLanes / kElement]) {
  if constexpr (kHalf < kLanes) {
    constexpr int kApart = kHalf / kElement;
#pragma GCC unroll 16
    for (int i = 0; i < kLanes / kElement; ++i) {
      if (!(i & kApart)) exchange_lanes<kHalf>(rows[i], rows[i + kApart]);
    }
    transpose_square<kElement, 2 * kHalf>(rows);
  }
}

// Lane i is the total of vectors[i], in a third of the steps that they take one by one. It spoils
// the vectors.
template <int kHalf = kLanes / 2>
HWY_INLINE Vec totals(Vec* vectors) {
  if constexpr (kHalf == 0) {
    return vectors[0];
  } else {
#pragma GCC unroll 8
    for (int i = 0; i < kHalf; ++i) {
      exchange_lanes<kHalf>(vectors[i], vectors[i + kHalf]);
      vectors[i] = hn::Add(vectors[i], vectors[i + kHalf]);
    }
    return totals<kHalf / 2>(vectors);
  }
}

// Between QAM symbols' LLRs, which are a real and an imaginary part's for each level in turn, and
// parts i to i + kLanes of each level.
#if HWY_TARGET == HWY_SCALAR
template <int kLevels>
void load_levels(const float* slots, int i, Vec* levels) {
  for (int l = 0; l < kLevels; ++l) levels[l] = load(slots + (i & ~1) * kLevels + 2 * l + i % 2);
}

template <int kLevels>
void store_levels(const Vec* levels, int i, float* slots) {
  for (int l = 0; l < kLevels; ++l) store(levels[l], slots + (i & ~1) * kLevels + 2 * l + i % 2);
}
#else
constexpr hn::Repartition<uint64_t, Floats> kPairs;

template <int kLevels>
HWY_INLINE void load_levels(const float* slots, int i, Vec* levels) {
  hn::Vec<decltype(kPairs)> pairs[3];
  const auto* from = reinterpret_cast<const uint64_t*>(slots + i * kLevels);
  if constexpr (kLevels == 1) pairs[0] = hn::LoadU(kPairs, from);
  if constexpr (kLevels == 2) hn::LoadInterleaved2(kPairs, from, pairs[0], pairs[1]);
  if constexpr (kLevels == 3) hn::LoadInterleaved3(kPairs, from, pairs[0], pairs[1], pairs[2]);
  for (int l = 0; l < kLevels; ++l) levels[l] = hn::BitCast(kFloats, pairs[l]);
}

template <int kLevels>
HWY_INLINE void store_levels(const Vec* levels, int i, float* slots) {
  const auto pairs = [&](int l) HWY_ATTR { return hn::BitCast(kPairs, levels[l]); };
  auto* to = reinterpret_cast<uint64_t*>(slots + i * kLevels);
  if constexpr (kLevels == 1) hn::StoreU(pairs(0), kPairs, to);
  if constexpr (kLevels == 2) hn::StoreInterleaved2(pairs(0), pairs(1), kPairs, to);
  if constexpr (kLevels == 3) hn::StoreInterleaved3(pairs(0), pairs(1), pairs(2), kPairs, to);
}
#endif

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
