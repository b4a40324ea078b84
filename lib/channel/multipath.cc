#include "channel/multipath.h"

#include "channel/runs.h"
#include "common/raised_cosine.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/multipath.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"
// Needs the helpers above.
#include "channel/oscillator-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

// Samples filtered at once: eight vectors, enough to hide the latency of a multiply-add.
constexpr int kBatch = 4 * kLanes;

// `size` input samples from `first` on, in place or, at the input's ends, padded in `scratch`.
const cfloat* window(const Multipath::Input& input, double first, int size, cfloat* scratch) {
  const double index = first - double(input.first);
  if (index >= 0 && index + size <= double(input.size)) return input.samples + int64_t(index);
  std::fill_n(scratch, size, cfloat{});
  if (index > -size && index < double(input.size)) {
    const int64_t start = int64_t(index), from = std::max<int64_t>(start, 0);
    std::copy(input.samples + from, input.samples + std::min(start + size, input.size),
              scratch + (from - start));
  }
  return scratch;
}

// The weights are real, so real and imaginary parts can stay interleaved.
HWY_INLINE void filter_batch(const cfloat* in, const float* weights, int count, cfloat* out) {
  const float* x = reinterpret_cast<const float*>(in);
  Vec sums[8];
  for (Vec& sum : sums) sum = splat(0.f);
  for (int t = 0; t < count; ++t) {
    const Vec weight = splat(weights[t]);
    for (int v = 0; v < 8; ++v) sums[v] = hn::MulAdd(weight, load(x + 2 * t + v * kLanes), sums[v]);
  }
  for (int v = 0; v < 8; ++v) store(sums[v], reinterpret_cast<float*>(out) + v * kLanes);
}

// The input at position, position + 1, ...: `count` samples, and up to a batch more.
void read_between(const Multipath::Input& input, const DelayFilter& filter, double position,
                  int count, cfloat* out) {
  const double whole = std::floor(position);
  const double fraction = std::isfinite(position) ? (position - whole) * filter.kFractions : 0;
  const int row = std::min(int(fraction), filter.kFractions - 1), length = 2 * filter.reach;
  const Vec share = splat(float(fraction - row));
  float weights[2 * kPulseReach];
  for (int t = 0; t < length; t += kLanes) {
    const Vec low = load(filter.row(row) + t), high = load(filter.row(row + 1) + t);
    store(hn::MulAdd(share, hn::Sub(high, low), low), weights + t);
  }
  // Plain floats, because an array of complex numbers would be cleared on every call.
  float scratch[2 * (kRun + 2 * kPulseReach)];
  const cfloat* in = window(input, whole + 1 - filter.reach, std::max(count, kBatch) + length,
                            reinterpret_cast<cfloat*>(scratch));
  for (int i = 0; i < count; i += kBatch) filter_batch(in + i, weights, length, out + i);
}

// One run of the input as the tap delays it, from `time` on.
const cfloat* delayed(const Multipath::Input& input, const DelayFilter& filter,
                      const Multipath::Tap& tap, double time, double step, cfloat* scratch) {
  const double position = time - tap.delay - tap.drift * time, pace = step * (1 - tap.drift);
  if (pace == 1 && position == std::floor(position)) return window(input, position, kRun, scratch);
  const double middle = (tap.steady - 1) / 2.0;
  for (int i = 0; i < kRun; i += tap.steady) {
    read_between(input, filter, position + (i + middle) * pace - middle, tap.steady, scratch + i);
  }
  return scratch;
}

// A path's phase over the run that starts at frame `t` and moves `dt` frames a sample.
RunPhase phase_of(const Path& p, double frame_symbols, double t, double dt) {
  return {p.doppler * (t - p.delay / frame_symbols) + p.doppler_rate * t * t / 2,
          (p.doppler + p.doppler_rate * t) * dt, p.doppler_rate * dt * dt};
}

// One run of the tap's complex gain.
void sum_gains(const Multipath::Tap& tap, double frame_symbols, double t, double dt, float* re,
               float* im) {
  bool first = true;
  for (const Path& path : tap.paths) {
    const RunPhase phase = phase_of(path, frame_symbols, t, dt);
    const CVec gain = splat(cfloat(path.gain));
    for (int i = 0; i < kRun; i += kLanes) {
      const CVec sum = first ? splat(cfloat{}) : load(re + i, im + i);
      store(mul_add(gain, phasors(turns_at(phase, i)), sum), re + i, im + i);
    }
    first = false;
  }
}

// The same for a fading tap's many sinusoids: one carrier, times a Taylor series about the middle
// of the run.
void sum_narrow_gains(const Multipath::Tap& tap, double frame_symbols, double t, double dt,
                      float* re, float* im) {
  constexpr int kTerms = 6, kMiddle = kRun / 2;
  CVec terms[kTerms];
  for (CVec& term : terms) term = splat(cfloat{});
  for (size_t first = 0; first < tap.paths.size(); first += kLanes) {
    float turns[kLanes] = {}, radians[kLanes] = {};
    cfloat gains[kLanes];
    for (size_t lane = 0; lane < kLanes && first + lane < tap.paths.size(); ++lane) {
      const Path& path = tap.paths[first + lane];
      turns[lane] = phase_of(path, frame_symbols, t + kMiddle * dt, dt).turns;
      radians[lane] = float(2 * kPi * (path.doppler - tap.centre) * dt);
      gains[lane] = cfloat(path.gain);
    }
    CVec term = mul(load(gains), phasors(load(turns)));
    for (int n = 0; n < kTerms; ++n) {
      terms[n] = add(terms[n], term);
      term = mul(hn::Mul(load(radians), splat(1.f / float(n + 1))), {hn::Neg(term.im), term.re});
    }
  }
  for (CVec& term : terms) term = splat(total(term));
  const RunPhase carrier(-tap.centre * dt * kMiddle, tap.centre * dt, 0);
  for (int i = 0; i < kRun; i += kLanes) {
    const Vec from_middle = hn::Add(hn::Iota(kFloats, 0), splat(float(i - kMiddle)));
    CVec sum = terms[kTerms - 1];
    for (int n = kTerms - 2; n >= 0; --n) sum = mul_add(from_middle, sum, terms[n]);
    store(mul(sum, phasors(turns_at(carrier, i))), re + i, im + i);
  }
}

}  // namespace

void sum_taps(const Multipath::Input& input, const DelayFilter& filter,
              const std::vector<Multipath::Tap>& taps, const Multipath::Timing& timing, double time,
              cfloat* out) {
  HWY_ALIGN float sum_re[kRun] = {}, sum_im[kRun] = {}, re[kRun], im[kRun];
  HWY_ALIGN cfloat scratch[kRun + kBatch];
  const double frames = 1 / (timing.frame_symbols * timing.samples_per_symbol);
  for (const Multipath::Tap& tap : taps) {
    const cfloat* echo = delayed(input, filter, tap, time, timing.step, scratch);
    (tap.narrow ? sum_narrow_gains : sum_gains)(tap, timing.frame_symbols, time * frames,
                                                timing.step * frames, re, im);
    for (int i = 0; i < kRun; i += kLanes) {
      store(mul_add(load(re + i, im + i), load(echo + i), load(sum_re + i, sum_im + i)), sum_re + i,
            sum_im + i);
    }
  }
  for (int i = 0; i < kRun; i += kLanes) store(load(sum_re + i, sum_im + i), out + i);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(sum_taps);

// A delay may move this many symbols before its filter is renewed: an error below -55 dB.
constexpr double kMostCreep = 2e-3;

// Within this many radians of the carrier, the Taylor series' error is below -90 dB.
constexpr double kNarrowRadians = 0.5;

void find_centre(Multipath::Tap& tap, double frames_per_sample) {
  double lowest = HUGE_VAL, highest = -HUGE_VAL;
  for (const Path& path : tap.paths) {
    if (path.doppler_rate != 0) return;
    lowest = std::min(lowest, path.doppler);
    highest = std::max(highest, path.doppler);
  }
  tap.centre = (lowest + highest) / 2;
  tap.narrow = tap.paths.size() > 2 &&
               kPi * (highest - tap.centre) * frames_per_sample * kRun <= kNarrowRadians;
}

}  // namespace

Multipath::Multipath(const std::vector<Path>& paths, Timing timing)
    : timing_(timing), filter_(DelayFilter::for_rate(timing.samples_per_symbol)) {
  for (const Path& path : paths) {
    const double delay = path.delay * timing.samples_per_symbol;
    const double drift = path.delay_drift / timing.frame_symbols;
    auto tap = std::find_if(taps_.begin(), taps_.end(),
                            [&](const Tap& t) { return t.delay == delay && t.drift == drift; });
    if (tap == taps_.end()) {
      const double creep = std::abs(timing.step * (1 - drift) - 1) / timing.samples_per_symbol;
      int steady = kRun;
      while (steady > 1 && creep * steady > kMostCreep) steady /= 2;
      tap = taps_.insert(tap, {delay, drift, steady, {}});
    }
    tap->paths.push_back(path);
  }
  for (Tap& tap : taps_) {
    find_centre(tap, timing.step / (timing.frame_symbols * timing.samples_per_symbol));
  }
}

void Multipath::add(Input input, int64_t first, int64_t count, cfloat* out) const {
  cfloat run[kRun];
  for_each_run(first, count, [&](int64_t start, int from, int to) {
    const double time = timing_.offset + double(start) * timing_.step;
    HWY_DYNAMIC_DISPATCH(sum_taps)(input, filter_, taps_, timing_, time, run);
    for (int i = from; i < to; ++i) out[start - first + i] += run[i];
  });
}

}  // namespace otfsod
#endif
