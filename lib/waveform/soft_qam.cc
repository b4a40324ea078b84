#include "waveform/soft_qam.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "waveform/soft_qam.cc"
#include <hwy/foreach_target.h>

#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Real and imaginary parts worked on at a time.
constexpr int kParts = 128;

// log(exp(a) + exp(b)), to within 0.025: the Jacobian logarithm, with a quartic for its correction.
HWY_INLINE Vec log_sum(Vec a, Vec b) {
  constexpr float kLog2 = 0.6931f, kCorrectionSlope = 0.18f;
  const Vec gap = hn::Abs(hn::Sub(a, b));
  const Vec fade = hn::Max(hn::NegMulAdd(gap, splat(kCorrectionSlope), splat(1.0f)), splat(0.0f));
  const Vec square = hn::Mul(fade, fade);
  return hn::MulAdd(hn::Mul(square, square), splat(kLog2), hn::Max(a, b));
}

// exp(x) for x <= 0, to within 5e-4: the 16th power of a cubic for exp(x / 16).
HWY_INLINE Vec exp_of_negative(Vec x) {
  const Vec y = hn::Mul(hn::Max(x, splat(-24.0f)), splat(1.0f / 16));
  Vec power = hn::MulAdd(hn::MulAdd(y, splat(1.0f / 6), splat(0.5f)), y, splat(1.0f));
  power = hn::MulAdd(power, y, splat(1.0f));
  for (int i = 0; i < 4; ++i) power = hn::Mul(power, power);
  return power;
}

// One axis of a constellation. Its levels are Gray coded from the top down, with all but the sign
// bit inverted.
template <int kBits>
struct Axis {
  static constexpr int kLevels = 1 << kBits;
  static constexpr float level(int j) { return (kLevels - 1 - 2 * j) * Qam::kUnits[kBits - 1]; }
  static constexpr int bit(int j, int b) { return ((j ^ j >> 1) >> (kBits - 1 - b) & 1) ^ (b > 0); }

  HWY_INLINE Axis(const NoisyRow& row, int part) : precision(splat(row.precision)) {
    if (row.precisions) precision = hn::Mul(precision, load(row.precisions + part));
    const Vec value = load(reinterpret_cast<const float*>(row.symbols) + part);
    for (int j = 0; j < kLevels; ++j) {
      const Vec closeness = hn::MulSub(value, splat(2 * level(j)), splat(level(j) * level(j)));
      likelihoods[j] = hn::Mul(closeness, precision);
    }
  }

  HWY_INLINE void add_prior(int b, Vec prior) {
#pragma GCC unroll 8
    for (int j = 0; j < kLevels; ++j) {
      if (bit(j, b)) likelihoods[j] = hn::Sub(likelihoods[j], prior);
    }
  }

  HWY_INLINE Vec llr(int b) const {
    Vec sums[2] = {precision, precision};
    bool begun[2] = {};
#pragma GCC unroll 8
    for (int j = 0; j < kLevels; ++j) {
      Vec& sum = sums[bit(j, b)];
      sum = begun[bit(j, b)] ? log_sum(sum, likelihoods[j]) : likelihoods[j];
      begun[bit(j, b)] = true;
    }
    return hn::Sub(sums[0], sums[1]);
  }

  Vec precision;
  Vec likelihoods[kLevels];  // their logarithms
};

template <int kBits>
HWY_INLINE void deal_priors(const NoisyRow& row, const float* priors, int first, int count,
                            float (&planes)[kBits][kParts]) {
  const float* in = priors + first / 2 * row.stride;
  if (row.stride == 2) std::memcpy(planes[0], in, count * sizeof(float));
  for (int i = 0; i < count && row.stride > 2; i += 2, in += row.stride) {
    for (int b = 0; b < kBits; ++b) std::memcpy(planes[b] + i, in + 2 * b, 2 * sizeof(float));
  }
}

template <int kBits>
void axis_llrs(const NoisyRow& row, const float* priors, float* llrs) {
  for (int first = 0; first < 2 * row.count; first += kParts) {
    const int count = std::min(kParts, 2 * row.count - first);
    HWY_ALIGN float planes[kBits][kParts];
    float* out = llrs + first / 2 * row.stride;
    const bool helped = priors && kBits > 1;
    const bool in_place = row.stride == 2 * kBits && count % kLanes == 0;
    if (helped) {
      std::memset(planes, 0, sizeof planes);
      deal_priors<kBits>(row, priors, first, count, planes);
    }
    for (int i = 0; i < count; i += kLanes) {
      Axis<kBits> axis(row, first + i);
      Vec own[kBits];
      for (int b = 0; b < kBits; ++b) {
        own[b] = helped ? load(planes[b] + i) : splat(0.0f);
        if (helped) axis.add_prior(b, own[b]);
      }
#pragma GCC unroll 3
      for (int b = 0; b < kBits; ++b) own[b] = hn::Sub(axis.llr(b), own[b]);
      if (in_place) store_levels<kBits>(own, i, out);
      for (int b = 0; b < kBits && !in_place; ++b) store(own[b], planes[b] + i);
    }
    if (in_place) continue;
    for (int i = 0; i < count; i += 2, out += row.stride) {
      for (int b = 0; b < kBits; ++b) std::memcpy(out + 2 * b, planes[b] + i, 2 * sizeof(float));
    }
  }
}

void row_llrs(const NoisyRow& row, const float* priors, float* llrs) {
  if (row.bits < row.stride) std::fill_n(llrs, row.count * row.stride, 0.0f);
  (row.bits == 2 ? axis_llrs<1> : row.bits == 4 ? axis_llrs<2> : axis_llrs<3>)(row, priors, llrs);
}

template <int kBits>
void axis_posterior(const NoisyRow& row, const float* priors, float* means, float* uncertain,
                    PosteriorSums& sums) {
  using Levels = Axis<kBits>;
  Vec variances = splat(0.0f), slopes = variances, in_doubt = variances;
  for (int first = 0; first < 2 * row.count; first += kParts) {
    const int count = std::min(kParts, 2 * row.count - first);
    HWY_ALIGN float planes[kBits][kParts] = {};
    if (priors) deal_priors<kBits>(row, priors, first, count, planes);
    for (int i = 0; i < count; i += kLanes) {
      Levels axis(row, first + i);
      Vec least_prior = splat(kLeastKnownLlr), best = splat(-INFINITY);
      for (int b = 0; b < kBits; ++b) {
        const Vec prior = load(planes[b] + i);
        least_prior = hn::Min(least_prior, hn::Abs(prior));
        axis.add_prior(b, prior);
      }
      for (const Vec& likelihood : axis.likelihoods) best = hn::Max(best, likelihood);
      Vec weights = splat(0.0f), mean = weights, square = weights;
#pragma GCC unroll 8
      for (int j = 0; j < Levels::kLevels; ++j) {
        const Vec weight = exp_of_negative(hn::Sub(axis.likelihoods[j], best));
        weights = hn::Add(weights, weight);
        mean = hn::MulAdd(weight, splat(Levels::level(j)), mean);
        square = hn::MulAdd(weight, splat(Levels::level(j) * Levels::level(j)), square);
      }
      const Vec share = hn::Div(splat(1.0f), weights);
      mean = hn::Mul(mean, share);
      const auto counted =
          hn::And(hn::Lt(least_prior, splat(kLeastKnownLlr)), FirstN(kFloats, count - i));
      const Vec doubted = hn::IfThenElseZero(counted, splat(1.0f));
      const Vec variance =
          hn::IfThenElseZero(counted, hn::NegMulAdd(mean, mean, hn::Mul(square, share)));
      variances = hn::Add(variances, variance);
      slopes = hn::MulAdd(variance, axis.precision, slopes);
      in_doubt = hn::Add(in_doubt, doubted);
      store(mean, means + first + i);
      store(doubted, uncertain + first + i);
    }
  }
  sums.variance += total(variances);
  sums.slope += 2 * total(slopes);
  sums.uncertain += total(in_doubt);
}

void row_posterior(const NoisyRow& row, const float* priors, cfloat* means, cfloat* uncertain,
                   PosteriorSums& sums) {
  (row.bits == 2   ? axis_posterior<1>
   : row.bits == 4 ? axis_posterior<2>
                   : axis_posterior<3>)(row, priors, reinterpret_cast<float*>(means),
                                        reinterpret_cast<float*>(uncertain), sums);
}

float distance(const cfloat* a, const cfloat* b, int count) {
  const float *x = reinterpret_cast<const float*>(a), *y = reinterpret_cast<const float*>(b);
  Vec sums = splat(0.0f);
  int i = 0;
  for (; i + kLanes <= 2 * count; i += kLanes) {
    const Vec difference = hn::Sub(load(x + i), load(y + i));
    sums = hn::MulAdd(difference, difference, sums);
  }
  float sum = total(sums);
  for (; i < 2 * count; ++i) sum += (x[i] - y[i]) * (x[i] - y[i]);
  return sum;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(row_llrs);
HWY_EXPORT(row_posterior);
HWY_EXPORT(distance);

void set_row_bits(int bits, const std::vector<int>& qpsk_rows, std::vector<int>& row_bits) {
  if (bits != 2 && bits != 4 && bits != 6) throw std::invalid_argument("bits must be 2, 4 or 6");
  std::fill(row_bits.begin(), row_bits.end(), bits);
  for (const int m : qpsk_rows) row_bits.at(m) = 2;
}

void write_llrs(const NoisyRow& row, const float* priors, float* llrs) {
  HWY_DYNAMIC_DISPATCH(row_llrs)(row, priors, llrs);
}

void add_posterior(const NoisyRow& row, const float* priors, cfloat* means, cfloat* uncertain,
                   PosteriorSums& sums) {
  HWY_DYNAMIC_DISPATCH(row_posterior)(row, priors, means, uncertain, sums);
}

double squared_distance(const cfloat* a, const cfloat* b, int count) {
  return HWY_DYNAMIC_DISPATCH(distance)(a, b, count);
}

}  // namespace otfsod
#endif
