#include "equalise/whitener.h"

#include "common/raised_cosine.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/whitener.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// taps[i] is for a delay of i - reach samples.
void filter_planes(const Planes& in, const cfloat* taps, int reach, Planes& out) {
  constexpr int kCount = 4;
  const int phases = in.phases(), stride = in.stride();
  for (int u = 0; u < in.length(); u += kCount * kLanes) {
    for (int phase = 0; phase < phases; ++phase) {
      CVec sums[kCount];
      for (CVec& sum : sums) sum = splat(cfloat());
      for (int source = 0; source < phases; ++source) {
        const int first = (reach + phase - source + phases) % phases;
        const float* re = in.re(source) + u + (phase - source + reach - first) / phases;
        for (int t = first; t <= 2 * reach; t += phases, --re) {
          for (int i = 0; i < kCount; ++i) {
            const CVec x = load_once(re + i * kLanes, re + stride + i * kLanes);
            sums[i] = mul_add(splat(taps[t]), x, sums[i]);
          }
        }
      }
      float* to = out.re(phase) + u;
      for (int i = 0; i < kCount; ++i)
        store(sums[i], to + i * kLanes, to + out.stride() + i * kLanes);
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(filter_planes);

// Runs averaged for the spectrum, which then has an error of 13 % in each bin.
constexpr int kRunsAveraged = 64;

// The filter is the square of one that reaches this many symbols each way, so it is never negative.
constexpr int kRootReach = 10;

// The gain from which the filter is used: 0.4 dB, beyond what the spectrum's error suggests.
constexpr double kWorthwhileGain = 1.1, kChanceGainOfOneRun = 3;

// The quietest bins may be ones that the front end has emptied, of signal too. So none is taken to
// be quieter than this quantile of the band.
constexpr double kQuietQuantile = 0.2;

}  // namespace

Whitener::Whitener(int samples_per_symbol)
    : phases_(samples_per_symbol),
      size_(kRunSymbols * phases_),
      forward_(size_, Fft::kForward),
      inverse_(size_, Fft::kInverse),
      segment_(size_),
      bins_(size_),
      band_(size_),
      out_(phases_) {
  for (int i = 0; i < size_; ++i) window_.push_back(std::pow(std::sin(kPi * (i + 0.5) / size_), 2));
}

void Whitener::measure(const Planes& residual, int first, int end, double frequency) {
  taps_.clear();
  const int count = std::min(kRunsAveraged, end - first);
  if (count < 1) return;
  spectrum_.assign(size_, 1e-20f);
  for (int k = 0; k < count; ++k) {
    const int u = (first + k * (end - first) / count) * kRunSymbols;
    for (int phase = 0; phase < phases_; ++phase) {
      for (int i = 0, at = phase; i < kRunSymbols; ++i, at += phases_) {
        segment_[at] = residual.get(phase, u + i) * window_[at];
      }
    }
    forward_(segment_.data(), bins_.data());
    for (int f = 0; f < size_; ++f) spectrum_[f] += std::norm(bins_[f]);
  }

  sorted_.clear();
  for (int f = 0; f < size_; ++f) {
    const double offset = std::remainder(double(f) / size_ - frequency, 1) * phases_;
    band_[f] = std::pow(root_raised_cosine_spectrum(offset), 2) / kRunSymbols;
    if (std::abs(offset) < 0.5) sorted_.push_back(spectrum_[f]);
  }
  const auto quiet = sorted_.begin() + int(kQuietQuantile * sorted_.size());
  std::nth_element(sorted_.begin(), quiet, sorted_.end());
  double noise = 0, weight = 0;
  for (int f = 0; f < size_; ++f) {
    spectrum_[f] = std::max(spectrum_[f] / *quiet, 1.0f);
    noise += band_[f] * spectrum_[f];
    weight += band_[f] / spectrum_[f];
  }
  gain_ = noise * weight;
  if (gain_ > kWorthwhileGain + kChanceGainOfOneRun / count) design();
}

void Whitener::design() {
  const int reach = kRootReach * phases_;
  for (int f = 0; f < size_; ++f) bins_[f] = 1 / std::sqrt(spectrum_[f]);
  inverse_(bins_.data(), segment_.data());
  for (int i = 0; i < size_; ++i) {
    const int lag = std::min(i, size_ - i);
    segment_[i] *= lag > reach ? 0 : float(std::pow(std::cos(kPi / 2 * lag / (reach + 1)), 2));
  }
  forward_(segment_.data(), bins_.data());
  double mean = 0;
  for (int f = 0; f < size_; ++f) {
    bins_[f] = std::norm(bins_[f]);
    mean += band_[f] * bins_[f].real();
  }
  inverse_(bins_.data(), segment_.data());
  for (int lag = -2 * reach; lag <= 2 * reach; ++lag) {
    taps_.push_back(segment_[(lag + size_) % size_] / float(mean * size_));
  }
}

const Planes& Whitener::apply(const Planes& in) {
  if (!active()) return in;
  out_.resize(in.runs());
  HWY_DYNAMIC_DISPATCH(filter_planes)(in, taps_.data(), taps_.size() / 2, out_);
  return out_;
}

}  // namespace otfsod
#endif
