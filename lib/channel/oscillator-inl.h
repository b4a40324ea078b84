// Vectors of unit phasors. Include after "common/simd-inl.h".
#if defined(OTFSOD_OSCILLATOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_OSCILLATOR_INL_H
#undef OTFSOD_OSCILLATOR_INL_H
#else
#define OTFSOD_OSCILLATOR_INL_H
#endif

#include "channel/runs.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// exp(2 pi j turns), to 1e-6: the Taylor series of half the angle, squared.
HWY_INLINE CVec phasors(Vec turns) {
  const Vec x = hn::Mul(hn::Sub(turns, hn::Round(turns)), splat(float(kPi)));
  const Vec square = hn::Mul(x, x);
  Vec sine = splat(-1.f / 39916800), cosine = splat(-1.f / 3628800);
  for (const float c : {1.f / 362880, -1.f / 5040, 1.f / 120, -1.f / 6, 1.f}) {
    sine = hn::MulAdd(sine, square, splat(c));
  }
  for (const float c : {1.f / 40320, -1.f / 720, 1.f / 24, -1.f / 2, 1.f}) {
    cosine = hn::MulAdd(cosine, square, splat(c));
  }
  sine = hn::Mul(sine, x);
  return {hn::NegMulAdd(sine, sine, hn::Mul(cosine, cosine)), hn::Mul(hn::Add(sine, sine), cosine)};
}

// The phase in turns at samples i, i + 1, ... of the run.
HWY_INLINE Vec turns_at(const RunPhase& phase, int i) {
  const Vec index = hn::Add(hn::Iota(kFloats, 0), splat(float(i)));
  return hn::MulAdd(hn::MulAdd(splat(phase.curve), index, splat(phase.slope)), index,
                    splat(phase.turns));
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
