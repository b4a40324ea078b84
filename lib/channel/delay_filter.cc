#include "channel/delay_filter.h"

#include <cmath>

#include "common/raised_cosine.h"

namespace otfsod {
namespace {

constexpr int kShortReach = 6;

// The window's shape gives the least error over the band of a signal at two samples a symbol.
float windowed_sinc(double t) {
  constexpr double kShape = 7.2;
  if (t == std::rint(t)) return t == 0;
  const double edge = t / kShortReach;
  return float(std::sin(kPi * t) / (kPi * t) * std::cosh(kShape * std::sqrt(1 - edge * edge)) /
               std::cosh(kShape));
}

DelayFilter tabulate(float (*pulse)(double), int reach) {
  const int stride = padded(2 * reach);
  DelayFilter filter{reach, Buffer<float>(size_t(DelayFilter::kFractions + 1) * stride)};
  for (int f = 0; f <= DelayFilter::kFractions; ++f) {
    for (int i = 0; i < 2 * reach; ++i) {
      filter.table[f * stride + i] = pulse(double(f) / DelayFilter::kFractions + reach - 1 - i);
    }
  }
  return filter;
}

}  // namespace

const DelayFilter& DelayFilter::for_rate(double samples_per_symbol) {
  static const DelayFilter critical = tabulate(raised_cosine, kPulseReach);
  static const DelayFilter oversampled = tabulate(windowed_sinc, kShortReach);
  return samples_per_symbol < 2 ? critical : oversampled;
}

}  // namespace otfsod
