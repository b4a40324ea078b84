#include "estimate/tone_search.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/tone_search.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Bins are scaled before they are squared, so that no receiver gain overflows or underflows.
void find_tones(const cfloat* spectrum, int first, int end, float threshold,
                std::vector<ToneSearch::Tone>& tones) {
  const Vec scale = splat(1 / threshold), one = splat(1.f);
  for (int start = first; start < end; start += kLanes) {
    const Vec power = norm_add(mul(scale, load(spectrum + start)), hn::Zero(kFloats));
    if (hn::AllFalse(kFloats, hn::Gt(power, one))) continue;
    for (int bin = start; bin < std::min(start + kLanes, end); ++bin) {
      const float magnitude = std::abs(spectrum[bin]);
      if (magnitude > threshold) tones.push_back({bin, magnitude});
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(find_tones);

ToneSearch::ToneSearch(int delay_bins, int doppler_bins)
    : rows_(delay_bins),
      size_(delay_bins * doppler_bins),
      fft_(size_, Fft::kForward),
      frame_(size_),
      spectrum_(size_ + kMaxLanes) {}

const std::vector<ToneSearch::Tone>& ToneSearch::find(const cfloat* samples,
                                                      const std::vector<int>& zeroed_rows,
                                                      int first, int end, double threshold) {
  if (first < 0 || end > size_) throw std::invalid_argument("the bins lie outside the spectrum");
  std::copy_n(samples, size_, frame_.data());
  for (const int row : zeroed_rows) {
    if (row < 0 || row >= rows_) throw std::invalid_argument("a row lies outside the frame");
    for (int q = row; q < size_; q += rows_) frame_[q] = 0;
  }
  fft_(frame_.data(), spectrum_.data());

  const float fft_gain = std::sqrt(float(size_));
  tones_.clear();
  HWY_DYNAMIC_DISPATCH(find_tones)(spectrum_.data(), first, end, threshold * fft_gain, tones_);
  for (Tone& tone : tones_) tone.magnitude /= fft_gain;
  return tones_;
}

}  // namespace otfsod
#endif
