// Vector helpers, compiled once for each instruction set. Include after <hwy/foreach_target.h>.
#if defined(OTFSOD_SIMD_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_SIMD_INL_H
#undef OTFSOD_SIMD_INL_H
#else
#define OTFSOD_SIMD_INL_H
#endif

#include <hwy/highway.h>

#include "common/types.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, kMaxLanes>;
using Vec = hn::Vec<Floats>;
constexpr Floats kFloats;
constexpr int kLanes = hn::MaxLanes(kFloats);

HWY_INLINE Vec load(const float* p) { return hn::LoadU(kFloats, p); }
HWY_INLINE void store(Vec v, float* p) { hn::StoreU(v, kFloats, p); }
HWY_INLINE Vec splat(float x) { return hn::Set(kFloats, x); }
HWY_INLINE float total(Vec v) { return hn::GetLane(hn::SumOfLanes(kFloats, v)); }

// kLanes complex numbers.
struct CVec {
  Vec re, im;
};

HWY_INLINE CVec splat(cfloat z) { return {splat(z.real()), splat(z.imag())}; }
HWY_INLINE CVec load(const float* re, const float* im) { return {load(re), load(im)}; }
HWY_INLINE cfloat total(CVec z) { return {total(z.re), total(z.im)}; }

// For a value that is used twice. GCC would load it twice, and loads are what limits these loops.
HWY_INLINE CVec load_once(const float* re, const float* im) {
  CVec z = load(re, im);
#if HWY_TARGET == HWY_AVX2 || HWY_TARGET == HWY_AVX3
  asm("" : "+v"(z.re.raw), "+v"(z.im.raw));
#endif
  return z;
}

HWY_INLINE void store(CVec z, float* re, float* im) {
  store(z.re, re);
  store(z.im, im);
}

HWY_INLINE CVec load(const cfloat* p) {
  CVec z;
  hn::LoadInterleaved2(kFloats, reinterpret_cast<const float*>(p), z.re, z.im);
  return z;
}

HWY_INLINE void store(CVec z, cfloat* p) {
  hn::StoreInterleaved2(z.re, z.im, kFloats, reinterpret_cast<float*>(p));
}

HWY_INLINE CVec add(CVec a, CVec b) { return {hn::Add(a.re, b.re), hn::Add(a.im, b.im)}; }
HWY_INLINE CVec sub(CVec a, CVec b) { return {hn::Sub(a.re, b.re), hn::Sub(a.im, b.im)}; }
HWY_INLINE CVec mul(Vec a, CVec b) { return {hn::Mul(a, b.re), hn::Mul(a, b.im)}; }

HWY_INLINE CVec mul(CVec a, CVec b) {
  return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
          hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

// conj(a) * b
HWY_INLINE CVec conj_mul(CVec a, CVec b) {
  return {hn::MulAdd(a.im, b.im, hn::Mul(a.re, b.re)),
          hn::NegMulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

// sum + a * b
HWY_INLINE CVec mul_add(Vec a, CVec b, CVec sum) {
  return {hn::MulAdd(a, b.re, sum.re), hn::MulAdd(a, b.im, sum.im)};
}

HWY_INLINE CVec mul_add(CVec a, CVec b, CVec sum) {
  return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

// sum + conj(a) * b
HWY_INLINE CVec conj_mul_add(CVec a, CVec b, CVec sum) {
  return {hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re)),
          hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im))};
}

// sum + |z|^2
HWY_INLINE Vec norm_add(CVec z, Vec sum) {
  return hn::MulAdd(z.re, z.re, hn::MulAdd(z.im, z.im, sum));
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
