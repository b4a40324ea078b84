#include "equalise/delay_line.h"

#include <array>

#include "common/raised_cosine.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/delay_line.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The four real products of a complex one are summed apart, so that none waits for another.
struct Products {
  Vec rr, ii, ri, ir;
};

HWY_INLINE Products no_products() { return {splat(0.0f), splat(0.0f), splat(0.0f), splat(0.0f)}; }

HWY_INLINE void add_product(CVec a, CVec b, Products& sums) {
  sums = {hn::MulAdd(a.re, b.re, sums.rr), hn::MulAdd(a.im, b.im, sums.ii),
          hn::MulAdd(a.re, b.im, sums.ri), hn::MulAdd(a.im, b.re, sums.ir)};
}

HWY_INLINE CVec plain_sum(const Products& p) { return {hn::Sub(p.rr, p.ii), hn::Add(p.ri, p.ir)}; }
HWY_INLINE CVec conj_sum(const Products& p) { return {hn::Add(p.rr, p.ii), hn::Sub(p.ri, p.ir)}; }

HWY_INLINE CVec load_at(const Planes& planes, int i) {
  return load(planes.re() + i, planes.re() + planes.stride() + i);
}

HWY_INLINE void add_at(CVec z, Planes& planes, int i) {
  store(add(z, load_at(planes, i)), planes.re() + i, planes.re() + planes.stride() + i);
}

// Each run is convolved with its own taps, between zeros.
void delay(const Planes& x, DelayLine& line) {
  constexpr int kWidth = kRunSymbols + 2 * kLanes;
  float re[kWidth] = {}, im[kWidth] = {};
  const int *delays = line.delays().data(), count = line.delays().size();
  for (int run = 0, q = 0; run < line.runs(); ++run, q += kRunSymbols) {
    std::copy_n(x.re() + q, kRunSymbols, re + kLanes);
    std::copy_n(x.re() + x.stride() + q, kRunSymbols, im + kLanes);
    const cfloat* taps = line.taps(run);
    for (int i = 0, first = 0; i < kRunSymbols + delays[count - 1]; i += kLanes) {
      while (delays[first] <= i - kRunSymbols) ++first;
      Products whole = no_products(), half = whole;
      for (int k = first; k < count && delays[k] < i + kLanes; ++k) {
        const CVec symbols = load_once(re + kLanes + i - delays[k], im + kLanes + i - delays[k]);
        add_product(splat(taps[2 * k]), symbols, whole);
        add_product(splat(taps[2 * k + 1]), symbols, half);
      }
      add_at(plain_sum(whole), line.outputs[0], q + i);
      add_at(plain_sum(half), line.outputs[1], q + i);
    }
  }
}

void advance(const DelayLine& line, Planes& x) {
  const int *delays = line.delays().data(), count = line.delays().size();
  for (int q = 0; q < line.runs() * kRunSymbols; q += kLanes) {
    const cfloat* taps = line.taps(q / kRunSymbols);
    Products whole = no_products(), half = whole;
    for (int k = 0; k < count; ++k) {
      const float *a = line.outputs[0].re() + q + delays[k],
                  *b = line.outputs[1].re() + q + delays[k];
      add_product(splat(taps[2 * k]), load_once(a, a + line.outputs[0].stride()), whole);
      add_product(splat(taps[2 * k + 1]), load_once(b, b + line.outputs[1].stride()), half);
    }
    add_at(add(conj_sum(whole), conj_sum(half)), x, q);
  }
}

void correlate_segments(const DelayLine& line, const Planes& x, cfloat* correlations,
                        float* energies, float* powers) {
  const int length = line.segment_runs() * kRunSymbols;
  const int middle = line.delays()[line.delays().size() / 2];
  for (int s = 0; s < line.segments(); ++s) {
    const int first = s * length, end = std::min(first + length, line.runs() * kRunSymbols);
    for (const int delay : line.delays()) {
      Products whole = no_products(), half = whole;
      for (int q = first; q < end; q += kLanes) {
        const CVec symbols = load_at(x, q);
        add_product(symbols, load_at(line.outputs[0], q + delay), whole);
        add_product(symbols, load_at(line.outputs[1], q + delay), half);
      }
      *correlations++ = total(conj_sum(whole));
      *correlations++ = total(conj_sum(half));
    }
    Vec energy = splat(0.0f), power = energy;
    for (int q = first; q < end; q += kLanes) {
      energy = norm_add(load_at(x, q), energy);
      power = norm_add(load_at(line.outputs[0], q + middle), power);
    }
    energies[s] = total(energy);
    powers[s] = total(power) / (end - first);
  }
}

void interpolate(const float* from, const float* to, float share, int count, float* out) {
  for (int i = 0; i < count; ++i) out[i] = from[i] + share * (to[i] - from[i]);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(delay);
HWY_EXPORT(advance);
HWY_EXPORT(correlate_segments);
HWY_EXPORT(interpolate);

// Whole delays within which two pulses overlap by more than 4 %.
constexpr int kOverlapReach = 4;

}  // namespace

DelayLine::DelayLine(int symbols) : symbols_(symbols), runs_(runs_for(symbols)), powers_(runs_) {}

void DelayLine::set(std::vector<int> delays, const cfloat* knots, int segment_runs) {
  delays_ = std::move(delays);
  segment_runs_ = segment_runs;
  const int count = tap_count();
  taps_.resize(size_t(runs_) * count);
  const auto parts = [](const cfloat* values) { return reinterpret_cast<const float*>(values); };
  for (int first = 0; first < runs_; first += segment_runs, knots += count) {
    const int end = std::min(first + segment_runs, runs_);
    for (int run = first; run < end; ++run) {
      HWY_DYNAMIC_DISPATCH(interpolate)
      (parts(knots), parts(knots + count), (run - first + 0.5f) / segment_runs, 2 * count,
       reinterpret_cast<float*>(&taps_[size_t(run) * count]));
    }
    std::fill(&powers_[first], &powers_[first] + end - first,
              measure_power(taps((first + end) / 2)));
  }
  for (Planes& planes : outputs) planes.resize(runs_ + runs_for(delays_.back()));
}

float DelayLine::measure_power(const cfloat* taps) const {
  static const auto overlaps = [] {
    std::array<float, kOverlapReach> values;
    for (int i = 0; i < kOverlapReach; ++i) values[i] = raised_cosine(i + 0.5);
    return values;
  }();
  float power = 0;
  for (int k = 0, count = delays_.size(); k < count; ++k) {
    cfloat halves = 0;
    for (int j = std::max(k - kOverlapReach, 0); j < std::min(k + kOverlapReach, count); ++j) {
      const int apart = j < k ? delays_[k] - delays_[j] - 1 : delays_[j] - delays_[k];
      if (apart < kOverlapReach) halves += overlaps[apart] * taps[2 * j + 1];
    }
    const cfloat whole = taps[2 * k], half = taps[2 * k + 1];
    power += (std::conj(whole) * (whole + 2.0f * halves) + std::conj(half) * half).real();
  }
  return std::max(power, 0.0f);
}

void DelayLine::apply(const Planes& x) {
  for (Planes& planes : outputs) {
    for (float* part : {planes.re(), planes.re() + planes.stride()}) {
      std::fill_n(part, planes.length(), 0.0f);
    }
  }
  HWY_DYNAMIC_DISPATCH(delay)(x, *this);
}

void DelayLine::add_adjoint(Planes& x) const { HWY_DYNAMIC_DISPATCH(advance)(*this, x); }

void DelayLine::correlate(const Planes& x, cfloat* correlations, float* energies,
                          float* powers) const {
  HWY_DYNAMIC_DISPATCH(correlate_segments)(*this, x, correlations, energies, powers);
}

}  // namespace otfsod
#endif
