#include "io/rate_converter.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "io/rate_converter.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void convert_rate(RateConverter::View v, size_t count, cfloat* out) {
  for (size_t n = 0; n < count; ++n, v.position += v.step) {
    const size_t first = v.position >> 32;
    const float* taps = v.table + (uint32_t(v.position) >> (32 - v.phase_bits)) * v.taps;
    CVec sum = mul(load(taps), load(v.re + first, v.im + first));
    for (int i = kLanes; i < v.taps; i += kLanes) {
      sum = mul_add(load(taps + i), load(v.re + first + i, v.im + first + i), sum);
    }
    out[n] = total(sum);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(convert_rate);

namespace {

constexpr double kOne = 4294967296.0;
constexpr double kMaxRatio = 1024;
constexpr size_t kBlock = 2048;

// Kaiser's window for 65 dB, and the taps that it needs times the width of the transition.
constexpr double kKaiserBeta = 6.2;
constexpr double kTapsTimesWidth = 4.0;

// std::cyl_bessel_i is missing from libc++.
double bessel_i0(double x) {
  double sum = 1, term = 1;
  for (int k = 1; term > 1e-12; ++k) sum += term *= x * x / (4.0 * k * k);
  return sum;
}

double windowed_sinc(double t, double band, int reach) {
  const double x = kPi * band * t, edge = t / reach;
  return band * (x == 0 ? 1 : std::sin(x) / x) *
         bessel_i0(kKaiserBeta * std::sqrt(1 - edge * edge)) / bessel_i0(kKaiserBeta);
}

}  // namespace

RateConverter::RateConverter(double step, double passband) {
  if (!(step >= 1 / kMaxRatio && step <= kMaxRatio)) {
    throw std::invalid_argument("the step must be between 1/1024 and 1024");
  }
  const double band = std::min(1.0, 1 / step);
  if (!(passband > 0 && passband <= 0.49 * band)) {
    throw std::invalid_argument("the passband must be under half of the lower rate");
  }
  step_ = std::llround(step * kOne);
  taps_ = padded(int(std::ceil(kTapsTimesWidth / (band - 2 * passband))));

  // With a thousand phases to a sample at the lower rate, taking the nearest costs under -60 dB.
  phase_bits_ = std::max(1, int(std::ceil(10 + std::log2(band))));
  const int phases = 1 << phase_bits_;
  table_.resize(size_t(phases) * taps_);
  for (int phase = 0; phase < phases; ++phase) {
    for (int i = 0; i < taps_; ++i) {
      const double t = i - (reach() - 1) - double(phase) / phases;
      table_[size_t(phase) * taps_ + i] = float(windowed_sinc(t, band, reach()));
    }
  }
  re_.resize(taps_ + kBlock);
  im_.resize(taps_ + kBlock);
  reset();
}

void RateConverter::reset() {
  held_ = reach() - 1;
  std::fill_n(re_.begin(), held_, 0.0f);
  std::fill_n(im_.begin(), held_, 0.0f);
  position_ = uint64_t(1) << (31 - phase_bits_);  // half a phase, so that truncation rounds
}

size_t RateConverter::outputs_for(size_t count) const {
  if (held_ + count < size_t(taps_)) return 0;
  const auto end = static_cast<unsigned __int128>(held_ + count - taps_ + 1) << 32;
  return end > position_ ? size_t((end - position_ + step_ - 1) / step_) : 0;
}

void RateConverter::process(const cfloat* in, size_t count, cfloat* out) {
  for (size_t done = 0; done < count; done += kBlock) {
    const size_t block = std::min(kBlock, count - done), outputs = outputs_for(block);
    split(in + done, int(block), 1, &re_[held_], &im_[held_]);
    held_ += block;
    const View view{re_.data(), im_.data(), table_.data(), taps_, phase_bits_, position_, step_};
    HWY_DYNAMIC_DISPATCH(convert_rate)(view, outputs, out);
    out += outputs;
    position_ += outputs * step_;

    const size_t used = std::min<size_t>(position_ >> 32, held_);
    if (used == 0) continue;
    std::copy(re_.begin() + used, re_.begin() + held_, re_.begin());
    std::copy(im_.begin() + used, im_.begin() + held_, im_.begin());
    held_ -= used;
    position_ -= uint64_t(used) << 32;
  }
}

}  // namespace otfsod
#endif
