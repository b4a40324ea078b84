#include "receive/matched_filter.h"

#include <algorithm>
#include <stdexcept>

#include "common/raised_cosine.h"
#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/matched_filter.cc"
#include <hwy/foreach_target.h>

#include "common/fir-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void copy_finite_values(const float* values, size_t count, float* out) {
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    const Vec value = load(values + i);
    store(hn::IfThenElseZero(hn::Lt(hn::Abs(value), splat(INFINITY)), value), out + i);
  }
  for (; i < count; ++i) out[i] = std::isfinite(values[i]) ? values[i] : 0;
}

void subtract_where_not_zero(const cfloat* samples, const cfloat* signal, size_t count,
                             cfloat* out) {
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    const CVec x = load(samples + i), rest = sub(x, load(signal + i));
    const auto blanked = hn::Eq(hn::Add(hn::Abs(x.re), hn::Abs(x.im)), splat(0.0f));
    store(CVec{hn::IfThenZeroElse(blanked, rest.re), hn::IfThenZeroElse(blanked, rest.im)},
          out + i);
  }
  for (; i < count; ++i) out[i] = samples[i] == cfloat() ? 0 : samples[i] - signal[i];
}

// The sums of z, z^2 and |z|^2 for z = scale * (sample - dc), over whole runs of samples.
void sum_moments(const cfloat* samples, size_t count, const Correction& so_far, cdouble* sums) {
  constexpr size_t kRun = 64;
  for (size_t first = 0; first + kRun <= count; first += kRun) {
    CVec sum = splat(cfloat()), square = sum;
    Vec power = sum.re;
    for (size_t i = first; i < first + kRun; i += kLanes) {
      const CVec z = mul(splat(so_far.scale), sub(load(samples + i), splat(so_far.dc)));
      sum = add(sum, z);
      square = mul_add(z, z, square);
      power = norm_add(z, power);
    }
    sums[0] += cdouble(total(sum));
    sums[1] += cdouble(total(square));
    sums[2] += total(power);
  }
}

// Corrects and turns `count` symbols' worth of samples, and deals them out by phase: each phase
// gets `stride` real parts and then `stride` imaginary ones. The oscillator has the scale.
template <bool kCorrects>
void deal_samples(const cfloat* samples, int count, int phases, const Correction& correction,
                  const float* oscillator, float* HWY_RESTRICT planes, int stride) {
  const CVec dc = splat(correction.dc), image = splat(correction.image);
  const auto put = [&](CVec x, int phase, int i) HWY_ATTR {
    if (kCorrects) {
      x = sub(x, dc);
      x = conj_mul_add(x, image, x);
    }
    const float* phasors = oscillator + 2 * phase * stride + i;
    float* out = planes + 2 * phase * stride + i;
    store(mul(x, load_once(phasors, phasors + stride)), out, out + stride);
  };
  for (int i = 0; i < count; i += kLanes) {
    if (phases == 2) {
      // The next batch, which the filter's pause would otherwise leave unfetched.
      for (int line = 0; line < 2 * kLanes; line += 8)
        __builtin_prefetch(samples + 2 * (count + i) + line, 0, 2);
      CVec even, odd;
      hn::LoadInterleaved4(kFloats, reinterpret_cast<const float*>(samples + 2 * i), even.re,
                           even.im, odd.re, odd.im);
      put(even, 0, i);
      put(odd, 1, i);
      continue;
    }
    for (int phase = 0; phase < phases; ++phase) {
      cfloat picked[kLanes];
      for (int lane = 0; lane < kLanes; ++lane) picked[lane] = samples[(i + lane) * phases + phase];
      put(load(picked), phase, i);
    }
  }
}

void deal(const cfloat* samples, int count, int phases, const Correction* correction,
          const float* oscillator, float* planes, int stride) {
  (correction ? deal_samples<true> : deal_samples<false>)(samples, count, phases,
                                                          correction ? *correction : Correction(),
                                                          oscillator, planes, stride);
}

// out[q] = rotation * sum of taps[t] * sample (first + q * phases + t), for `count` symbols rounded
// up.
void filter(const float* planes, int stride, int phases, int first, const float* taps,
            int tap_count, cfloat rotation, cfloat* out, int count) {
  constexpr int kCount = kLanes == 8 ? 8 : 4;
  for (int q = 0; q < count; q += kCount * kLanes) {
    Vec re[1][kCount], im[1][kCount];
    for (int i = 0; i < kCount; ++i) re[0][i] = im[0][i] = splat(0.0f);
    for (int lead = 0, phase = first % phases, at = first / phases + q; lead < phases; ++lead) {
      const float* own = taps + lead;
      add_filtered(planes + phase * 2 * stride + at, &own, phases, tap_count / phases, re);
      add_filtered(planes + (phase * 2 + 1) * stride + at, &own, phases, tap_count / phases, im);
      if (++phase == phases) phase = 0, ++at;
    }
    for (int i = 0; i < kCount; ++i)
      store(mul(splat(rotation), {re[0][i], im[0][i]}), out + q + i * kLanes);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(copy_finite_values);
HWY_EXPORT(subtract_where_not_zero);
HWY_EXPORT(sum_moments);
HWY_EXPORT(deal);
HWY_EXPORT(filter);

constexpr int kRootReach = 8;         // symbols; what is cut off is 50 dB down
constexpr int kRoughReach = 3;        // 27 dB down
constexpr float kRoughError = 5e-4f;  // DC and image, as a share of the power, that may then stay
constexpr int kPositionsPerSample = 256;

// Symbols that share one set of taps: 100 ppm of clock error moves them by 0.003 either way.
constexpr int kRun = 64, kRoughRun = 4 * kRun;
constexpr int kBatch = 8 * kRun;  // symbols dealt out at a time
constexpr int kStride = kBatch + 2 * kPulseReach + 3 * kMaxLanes;
constexpr double kGreatestClockError = 2e-3;

}  // namespace

void copy_finite(const cfloat* samples, size_t count, cfloat* out) {
  HWY_DYNAMIC_DISPATCH(copy_finite_values)
  (reinterpret_cast<const float*>(samples), 2 * count, reinterpret_cast<float*>(out));
}

void subtract_unless_blanked(const cfloat* samples, const cfloat* signal, size_t count,
                             cfloat* out) {
  HWY_DYNAMIC_DISPATCH(subtract_where_not_zero)(samples, signal, count, out);
}

Correction Correction::measure(const cfloat* samples, size_t count) {
  Correction result;
  count -= count % 64;
  const double energy = energy_of(samples, count);
  if (!(energy > 1e-70)) return result;
  result.scale = float(std::sqrt(count / energy));
  cdouble sums[3] = {};
  HWY_DYNAMIC_DISPATCH(sum_moments)(samples, count, result, sums);
  const cdouble mean = sums[0] / double(count), square = sums[1] / double(count) - mean * mean;
  const double power = sums[2].real() / count - std::norm(mean);
  if (!(power > 1e-6)) return result;
  result.dc = cfloat(mean / double(result.scale));
  result.image =
      cfloat(-square / (power + std::sqrt(std::max(0.0, power * power - std::norm(square)))));
  result.scale /= float(std::sqrt(power));
  return result;
}

MatchedFilter::MatchedFilter(int samples_per_symbol)
    : phases_(samples_per_symbol),
      reach_(phases_ > 1 ? kRootReach : kPulseReach),
      oscillator_(2 * phases_ * kStride),
      planes_(2 * phases_ * kStride) {
  for (int position = 0; position < kPositionsPerSample; ++position) {
    for (int t = 1 - reach_ * phases_; t <= reach_ * phases_; ++t) {
      const double time = (t - double(position) / kPositionsPerSample) / phases_;
      taps_.push_back(phases_ > 1 ? root_raised_cosine(time) / phases_ : raised_cosine(time));
    }
  }
}

void MatchedFilter::extract(const cfloat* samples, size_t count, const Sampling& sampling,
                            const Correction& correction, cfloat* symbols, size_t symbol_count,
                            bool rough) {
  if (!(std::abs(sampling.step / phases_ - 1) < kGreatestClockError &&
        sampling.position >= margin() &&
        sampling.position + symbol_count * sampling.step + margin() <= count)) {
    throw std::invalid_argument("the symbols lie outside the samples");
  }
  for (int phase = 0; phase < phases_; ++phase) {
    float* re = &oscillator_[phase * 2 * kStride];
    tabulate_tone(double(correction.scale) * phasor(-sampling.frequency * phase),
                  -sampling.frequency * phases_, kStride, re, re + kStride);
  }
  const bool corrects =
      !rough ||
      std::norm(correction.dc * correction.scale) + std::norm(correction.image) > kRoughError;

  const int tap_count = 2 * reach_ * phases_,
            skipped = rough && phases_ > 1 ? (reach_ - kRoughReach) * phases_ : 0;
  cfloat last_run[kRun];
  for (size_t batch = 0; batch < symbol_count; batch += kBatch) {
    const int length = std::min<size_t>(kBatch, symbol_count - batch);
    const double position = sampling.position + batch * sampling.step;
    const size_t origin = size_t(position) - (reach_ + 2) * phases_;
    const cfloat start(phasor(-std::fmod(sampling.cycles + origin * sampling.frequency, 1)));
    HWY_DYNAMIC_DISPATCH(deal)
    (samples + origin, length + 2 * reach_ + 5, phases_, corrects ? &correction : nullptr,
     oscillator_.data(), planes_.data(), kStride);
    for (int q = 0, run = kRun; q < length; q += run) {
      run = rough && q + kRoughRun <= length ? kRoughRun : kRun;
      const double slip = (sampling.step - phases_) * (run - 1) / 2;
      const long place =
          long((position - origin + q * sampling.step + slip) * kPositionsPerSample + 0.5);
      const bool whole = q + run <= length;
      HWY_DYNAMIC_DISPATCH(filter)
      (planes_.data(), kStride, phases_,
       place / kPositionsPerSample + 1 - reach_ * phases_ + skipped,
       &taps_[place % kPositionsPerSample * tap_count + skipped], tap_count - 2 * skipped, start,
       whole ? symbols + batch + q : last_run, run);
      if (!whole) std::copy_n(last_run, length - q, symbols + batch + q);
    }
  }
}

}  // namespace otfsod
#endif
