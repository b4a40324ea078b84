// Include after <hwy/foreach_target.h>.
#if defined(OTFSOD_LLR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_LLR_INL_H
#undef OTFSOD_LLR_INL_H
#else
#define OTFSOD_LLR_INL_H
#endif

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Past this an LLR is a certainty, and must not set the scale of the others.
constexpr float kMaxLlr = 1e4;

// Within +-limit, and 0 for NaN.
HWY_INLINE Vec limited(Vec x, float limit) {
  return hn::Min(hn::Max(hn::IfThenElseZero(hn::Eq(x, x), x), splat(-limit)), splat(limit));
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
