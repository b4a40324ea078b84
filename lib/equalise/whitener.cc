#include "equalise/whitener.h"

#include "common/raised_cosine.h"
#include "common/vector_ops.h"

namespace otfsod {
namespace {

// The spectrum is Welch's, from segments this long. With the most of them, a bin's error is 18 %.
constexpr int kSegmentSymbols = 4 * kRunSymbols, kMostSegments = 32;

// The filter reaches one segment each way, and is applied by overlap-save to this many at a time.
constexpr int kSegmentsFiltered = 8;

// The gain from which the filter is used: 0.4 dB, beyond what the spectrum's error suggests.
constexpr double kWorthwhileGain = 1.1, kChanceGainOfOneSegment = 2;

// The quietest bins may be ones that the front end has emptied, of signal too. So none is taken to
// be quieter than this quantile of the band.
constexpr double kQuietQuantile = 0.2;

// A signal's own bins reach this many times its quiet ones.
constexpr double kSignalScatter = 2.5;

}  // namespace

Whitener::Whitener(int samples_per_symbol)
    : phases_(samples_per_symbol),
      bins_(kSegmentSymbols * phases_),
      size_(kSegmentsFiltered * bins_),
      analyse_(bins_, Fft::kForward),
      synthesise_(bins_, Fft::kInverse),
      forward_(size_, Fft::kForward),
      inverse_(size_, Fft::kInverse),
      samples_(size_),
      transformed_(size_),
      band_(bins_),
      out_(phases_) {
  for (int i = 0; i < bins_; ++i) window_.push_back(std::pow(std::sin(kPi * i / bins_), 2));
}

void Whitener::interleave(const Planes& in, int first, int symbols) {
  const int from = std::clamp(-first, 0, symbols),
            end = std::clamp(in.length() - first, 0, symbols);
  if (end - from < symbols) std::fill(samples_.begin(), samples_.end(), cfloat());
  for (int phase = 0; phase < phases_; ++phase) {
    const float *re = in.re(phase), *im = re + in.stride();
    for (int i = from; i < end; ++i) samples_[i * phases_ + phase] = {re[first + i], im[first + i]};
  }
}

void Whitener::measure(const Planes& residual, int first, int end, double frequency, double snr) {
  clear();
  const int symbols = (end - first) * kRunSymbols;
  const int count = std::min(kMostSegments, symbols / kSegmentSymbols);
  if (count < 2) return;
  spectrum_.assign(bins_, 1e-20f);
  for (int k = 0; k < count; ++k) {
    interleave(residual, first * kRunSymbols + k * (symbols / count), kSegmentSymbols);
    multiply(samples_.data(), window_.data(), bins_, samples_.data());
    analyse_(samples_.data(), transformed_.data());
    for (int f = 0; f < bins_; ++f) spectrum_[f] += std::norm(transformed_[f]);
  }

  sorted_.clear();
  for (int f = 0; f < bins_; ++f) {
    const double offset = std::remainder(double(f) / bins_ - frequency, 1) * phases_;
    band_[f] = std::pow(root_raised_cosine_spectrum(offset), 2) / kSegmentSymbols;
    if (std::abs(offset) < 0.5) sorted_.push_back(spectrum_[f]);
  }
  const auto quiet = sorted_.begin() + int(kQuietQuantile * sorted_.size());
  std::nth_element(sorted_.begin(), quiet, sorted_.end());
  double noise = 0, weight = 0;
  for (int f = 0; f < bins_; ++f) {
    spectrum_[f] = std::max(spectrum_[f] / *quiet * (1 + snr) - kSignalScatter * snr, 1.0);
    noise += band_[f] * spectrum_[f];
    weight += band_[f] / spectrum_[f];
  }
  mean_noise_ = noise;
  gain_ = noise * weight;
  if (gain_ > kWorthwhileGain + kChanceGainOfOneSegment / count) design();
}

// The square of a short filter, so that it is nowhere negative. Its window smears each bin over its
// neighbours, so each is first given the worst of them.
void Whitener::design() {
  for (int f = 0; f < bins_; ++f) {
    const float beside = std::max(spectrum_[(f + 1) % bins_], spectrum_[(f + bins_ - 1) % bins_]);
    transformed_[f] = 1 / std::sqrt(std::max(spectrum_[f], beside));
  }
  synthesise_(transformed_.data(), samples_.data());
  std::fill(transformed_.begin(), transformed_.end(), cfloat());
  for (int lag = -bins_ / 2; lag < bins_ / 2; ++lag) {
    transformed_[(lag + size_) % size_] =
        samples_[(lag + bins_) % bins_] * window_[lag + bins_ / 2];
  }
  response_.resize(size_);
  forward_(transformed_.data(), response_.data());
  double mean = 0;
  for (int f = 0; f < bins_; ++f) mean += band_[f] * std::norm(response_[f * kSegmentsFiltered]);
  for (cfloat& value : response_) value = float(std::norm(value) / (mean * size_));
}

const Planes& Whitener::apply(const Planes& in) {
  if (!active()) return in;
  out_.resize(in.runs());
  const int hop = (kSegmentsFiltered - 2) * kSegmentSymbols;
  for (int first = 0; first < in.length(); first += hop) {
    interleave(in, first - kSegmentSymbols, kSegmentsFiltered * kSegmentSymbols);
    forward_(samples_.data(), transformed_.data());
    multiply(transformed_.data(), response_.data(), size_, transformed_.data());
    inverse_(transformed_.data(), samples_.data());
    for (int phase = 0; phase < phases_; ++phase) {
      float *re = out_.re(phase) + first, *im = re + out_.stride();
      for (int i = 0; i < std::min(hop, in.length() - first); ++i) {
        const cfloat value = samples_[bins_ + i * phases_ + phase];
        re[i] = value.real();
        im[i] = value.imag();
      }
    }
  }
  return out_;
}

}  // namespace otfsod
