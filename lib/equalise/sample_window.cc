#include "equalise/sample_window.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/sample_window.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The signal has unit power. Anything greater than this is a fault, and must not overflow.
constexpr float kGreatestSample = 1e3;

// Adds `count` symbols, at most a run, from symbol `first` on. Returns how many were all zeros.
int add_samples(const cfloat* raw, int count, const Correction& correction, Planes& planes,
                int first) {
  const int phases = planes.phases(), stride = planes.stride();
  const CVec dc = splat(correction.dc), image = splat(correction.image);
  int zeros = 0;
  for (int i = 0; i < count; i += kLanes) {
    Vec sizes = splat(0.0f);
    const auto wanted = FirstN(kFloats, count - i);
    const auto put = [&](CVec x, int phase) HWY_ATTR {
      sizes = hn::Add(sizes, hn::Add(hn::Abs(x.re), hn::Abs(x.im)));
      x = mul(splat(correction.scale), sub(x, dc));
      x = conj_mul_add(x, image, x);
      const auto sound = hn::And(
          wanted, hn::Lt(norm_add(x, splat(0.0f)), splat(kGreatestSample * kGreatestSample)));
      float* out = planes.re(phase) + first + i;
      const CVec kept = {hn::IfThenElseZero(sound, x.re), hn::IfThenElseZero(sound, x.im)};
      store(add(kept, load(out, out + stride)), out, out + stride);
    };
    if (phases == 2 && i + kLanes <= count) {
      CVec even, odd;
      hn::LoadInterleaved4(kFloats, reinterpret_cast<const float*>(raw + 2 * i), even.re, even.im,
                           odd.re, odd.im);
      put(even, 0);
      put(odd, 1);
    } else {
      for (int phase = 0; phase < phases; ++phase) {
        cfloat picked[kLanes];
        for (int lane = 0; lane < std::min(kLanes, count - i); ++lane) {
          picked[lane] = raw[(i + lane) * phases + phase];
        }
        put(load(picked), phase);
      }
    }
    zeros += hn::CountTrue(kFloats, hn::And(wanted, hn::Eq(sizes, splat(0.0f))));
  }
  return zeros;
}

void sum_run_powers(const Planes& samples, float* powers) {
  for (int run = 0; run < samples.runs(); ++run) {
    Vec sums[2] = {splat(0.0f), splat(0.0f)};
    for (int phase = 0; phase < samples.phases(); ++phase) {
      const float* re = samples.re(phase) + run * kRunSymbols;
      for (int i = 0; i < kRunSymbols; i += kLanes) {
        const CVec x = load_once(re + i, re + samples.stride() + i);
        sums[0] = hn::MulAdd(x.re, x.re, sums[0]);
        sums[1] = hn::MulAdd(x.im, x.im, sums[1]);
      }
    }
    powers[run] = total(hn::Add(sums[0], sums[1])) / (kRunSymbols * samples.phases());
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(add_samples);
HWY_EXPORT(sum_run_powers);

void SampleWindow::clear() {
  samples.resize(0);
  blanked.clear();
  filled_ = 0;
}

void SampleWindow::drop_first(int runs) {
  runs = std::min(runs, samples.runs());
  samples.drop_first(runs);
  blanked.erase(blanked.begin(), blanked.begin() + runs);
  filled_ = std::max(0, filled_ - runs * kRunSymbols);
}

void SampleWindow::append(const cfloat* raw, int symbols, const Correction& correction) {
  const int end = filled_ + symbols;
  // One run more, for the echoes of this frame that the next one's samples will hold.
  samples.resize(runs_for(end) + 1);
  blanked.resize(samples.runs());
  while (filled_ < end) {
    const int run = filled_ / kRunSymbols, count = std::min(end, (run + 1) * kRunSymbols) - filled_;
    const int zeros = HWY_DYNAMIC_DISPATCH(add_samples)(raw, count, correction, samples, filled_);
    blanked[run] += float(zeros) / kRunSymbols;
    raw += count * samples.phases();
    filled_ += count;
  }
}

void measure_run_powers(const Planes& samples, std::vector<float>& powers) {
  powers.resize(samples.runs());
  HWY_DYNAMIC_DISPATCH(sum_run_powers)(samples, powers.data());
}

}  // namespace otfsod
#endif
