#include "channel/radio_faults.h"

#include "channel/runs.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/radio_faults.cc"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include <hwy/contrib/math/math-inl.h>

#include "common/simd-inl.h"
// Needs the helpers above.
#include "channel/oscillator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

constexpr hn::RebindToUnsigned<Floats> kWords;
using Words = hn::Vec<decltype(kWords)>;

// The output function of SplitMix64 (Steele, Lea and Flood).
uint64_t scramble(uint64_t x) {
  x += 0x9e3779b97f4a7c15;
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
  x = (x ^ x >> 27) * 0x94d049bb133111eb;
  return x ^ x >> 31;
}

// The finaliser of MurmurHash3 (Appleby), on `x` mixed with a key.
HWY_INLINE Words scramble(Words x, uint64_t key) {
  x = hn::Xor(x, hn::Set(kWords, uint32_t(key)));
  x = hn::Mul(hn::Xor(x, hn::ShiftRight<16>(x)), hn::Set(kWords, 0x85ebca6bu));
  x = hn::Mul(hn::Xor(x, hn::ShiftRight<13>(x)), hn::Set(kWords, 0xc2b2ae35u));
  return hn::Xor(x, hn::ShiftRight<16>(x));
}

// Uniform in (0, 1].
HWY_INLINE Vec uniform(Words x) {
  const auto whole = hn::BitCast(hn::RebindToSigned<Floats>(), hn::ShiftRight<1>(x));
  return hn::MulAdd(hn::ConvertTo(kFloats, whole), splat(0x1p-31f), splat(0x1p-32f));
}

// Complex Gaussian numbers of unit variance (Box-Muller), a function of the key and index alone.
void gaussians(uint64_t key, int count, float* re, float* im) {
  const uint64_t second_key = scramble(key);
  for (int i = 0; i < count; i += kLanes) {
    const Words counter = scramble(hn::Iota(kWords, uint32_t(i)), key);
    store(uniform(scramble(counter, key >> 32)), re + i);
    store(uniform(scramble(counter, second_key)), im + i);
  }
  // Short loops let the processor overlap the long chains of successive vectors.
  for (int i = 0; i < count; i += kLanes) {
    store(hn::Sqrt(hn::Abs(hn::Log(kFloats, load(re + i)))), re + i);
  }
  for (int i = 0; i < count; i += kLanes) {
    store(mul(load(re + i), phasors(load(im + i))), re + i, im + i);
  }
}

// Returns how far the random walk went in this run.
float turn(const RadioFaults::Settings& s, uint64_t key, double start, double wander, cfloat* run) {
  HWY_ALIGN float walk[kRun] = {};
  float walked = 0;
  if (s.phase_step > 0) {
    gaussians(key, kRun / 2, walk, walk + kRun / 2);
    const float scale = s.phase_step * std::sqrt(2.f);
    for (float& step : walk) step = walked += scale * step;
  }
  const RunPhase phase(wander + start * (s.frequency + s.frequency_rate * start / 2),
                       s.frequency + s.frequency_rate * start, s.frequency_rate);
  for (int i = 0; i < kRun; i += kLanes) {
    store(mul(phasors(hn::Add(turns_at(phase, i), load(walk + i))), load(run + i)), run + i);
  }
  return walked;
}

void add_noise(float deviation, uint64_t key, cfloat* run) {
  HWY_ALIGN float re[kRun], im[kRun];
  gaussians(key, kRun, re, im);
  for (int i = 0; i < kRun; i += kLanes) {
    store(mul_add(splat(deviation), load(re + i, im + i), load(run + i)), run + i);
  }
}

void add_image_and_dc(cfloat image, cfloat dc, cfloat* run) {
  for (int i = 0; i < kRun; i += kLanes) {
    const CVec x = load(run + i);
    store(conj_mul_add(x, splat(image), add(x, splat(dc))), run + i);
  }
}

void quantise(int bits, float full_scale, float* values) {
  const float levels = std::ldexp(1.f, bits - 1);
  for (int i = 0; i < 2 * kRun; i += kLanes) {
    const Vec level = hn::Round(hn::Mul(load(values + i), splat(levels / full_scale)));
    const Vec clipped = hn::Min(hn::Max(level, splat(-levels)), splat(levels - 1));
    store(hn::Mul(clipped, splat(full_scale / levels)), values + i);
  }
}

}  // namespace

float impair(const RadioFaults::Settings& s, int64_t start, double wander, cfloat* run) {
  const uint64_t key = scramble(s.seed ^ scramble(uint64_t(start)));
  float walked = 0;
  if (s.frequency != 0 || s.frequency_rate != 0 || s.phase_step > 0) {
    walked = turn(s, scramble(~key), double(start), wander, run);
  }
  if (s.noise_deviation > 0) add_noise(s.noise_deviation, key, run);
  if (s.image != 0.f || s.dc != 0.f) add_image_and_dc(s.image, s.dc, run);
  if (s.bits > 0) quantise(s.bits, s.full_scale, reinterpret_cast<float*>(run));
  return walked;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(impair);

void RadioFaults::process(cfloat* samples, int64_t count) {
  cfloat run[kRun];
  for_each_run(position_, count, [&](int64_t start, int from, int to) {
    cfloat* part = samples + (start + from - position_);
    std::copy_n(part, to - from, run + from);
    const float walked = HWY_DYNAMIC_DISPATCH(impair)(settings, start, wander_, run);
    std::copy_n(run + from, to - from, part);
    if (to == kRun) wander_ += walked;
  });
  position_ += count;
}

}  // namespace otfsod
#endif
