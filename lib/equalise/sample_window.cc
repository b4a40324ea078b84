#include "equalise/sample_window.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/sample_window.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The signal has unit power. Anything greater than this is a fault, and must not overflow.
constexpr float kGreatestSample = 1e3;

// Writes `count` symbols, at most a run, from symbol `first` on. Returns how many were all zeros.
int write_samples(const cfloat* raw, int count, const Correction& correction, Planes& planes,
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
      const auto usable = hn::And(
          wanted, hn::Lt(norm_add(x, splat(0.0f)), splat(kGreatestSample * kGreatestSample)));
      float* out = planes.re(phase) + first + i;
      const CVec kept = {hn::IfThenElseZero(usable, x.re), hn::IfThenElseZero(usable, x.im)};
      store(kept, out, out + stride);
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

void write_difference(const Planes& a, const Planes& b, int first, const Correction& correction,
                      cfloat* raw) {
  const int phases = a.phases();
  const CVec image = splat(-correction.image);
  const Vec scale = splat(1 / (correction.scale * (1 - std::norm(correction.image))));
  for (int i = first * kRunSymbols; i < a.length(); i += kLanes, raw += kLanes * phases) {
    const auto get = [&](int phase) HWY_ATTR {
      const float *from = a.re(phase) + i, *less = b.re(phase) + i;
      const CVec x = mul(scale, sub(load(from, from + a.stride()), load(less, less + b.stride())));
      return conj_mul_add(x, image, x);
    };
    if (phases == 2) {
      const CVec even = get(0), odd = get(1);
      hn::StoreInterleaved4(even.re, even.im, odd.re, odd.im, kFloats,
                            reinterpret_cast<float*>(raw));
      continue;
    }
    for (int phase = 0; phase < phases; ++phase) {
      cfloat lanes[kLanes];
      store(get(phase), lanes);
      for (int lane = 0; lane < kLanes; ++lane) raw[lane * phases + phase] = lanes[lane];
    }
  }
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

HWY_EXPORT(write_samples);
HWY_EXPORT(write_difference);
HWY_EXPORT(sum_run_powers);

void SampleWindow::load(const cfloat* raw, int symbols, const Correction& correction) {
  correction_ = correction;
  samples.resize(std::min(samples.runs(), symbols / kRunSymbols));
  samples.resize(runs_for(symbols));
  blanked.resize(samples.runs());
  for (int run = 0, first = 0; first < symbols; ++run, first += kRunSymbols) {
    const int zeros = HWY_DYNAMIC_DISPATCH(write_samples)(raw + size_t(first) * samples.phases(),
                                                          std::min(kRunSymbols, symbols - first),
                                                          correction, samples, first);
    blanked[run] = float(zeros) / kRunSymbols;
  }
}

void SampleWindow::copy_difference(const Planes& residual, int first, cfloat* raw) const {
  HWY_DYNAMIC_DISPATCH(write_difference)(samples, residual, first, correction_, raw);
}

void measure_run_powers(const Planes& samples, std::vector<float>& powers) {
  powers.resize(samples.runs());
  HWY_DYNAMIC_DISPATCH(sum_run_powers)(samples, powers.data());
}

}  // namespace otfsod
#endif
