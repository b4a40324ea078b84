#include "front_end/fine_search.h"

#include "front_end/line_measures.h"
#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

// In floors: passed by chance in one search of a thousand, and by a tone 30 dB under the default
// signal.
constexpr float kWeakest = 10;
// In subcarriers: 150 kHz by default.
constexpr int kReach = 10;

}  // namespace

FineSearch::FineSearch(const Layout& layout)
    : step_(layout.step()),
      size_(kSteps * step_),
      subcarrier_(double(size_) / layout.block()),
      cosine_tone_(layout.cosine_tone),
      forward_(size_, Fft::kForward),
      window_(hann_window(size_)),
      powers_(size_),
      windowed_(size_),
      bins_(size_) {}

const std::vector<FineSearch::Line>& FineSearch::find(const Steps& steps, int64_t end_step,
                                                      const std::vector<double>& centres,
                                                      float floor) {
  for (int s = 0; s < kSteps; ++s) {
    weigh(steps[end_step - kSteps + s], &window_[s * step_], step_, &windowed_[s * step_]);
  }
  forward_(windowed_.data(), bins_.data());
  const int half = size_ / 2;
  for (const int from : {0, half}) norms(&bins_[from], half, &powers_[half - from]);

  const float* powers = powers_.data();
  const float weakest = kWeakest * floor * kSpectrumSteps / kSteps;
  const int reach = int(kReach * subcarrier_), apart = int(2 * cosine_tone_ * subcarrier_ + 0.5);
  lines_.clear();
  for (const double frequency : centres) {
    const int middle = half + int(frequency * size_);
    for (int bin = std::max(1, middle - reach); bin < std::min(size_ - 1, middle + reach); ++bin) {
      if (powers[bin] < weakest || !is_peak(powers, bin)) continue;
      if (powers[bin] > kStrongestLine * floor) continue;
      const float stands_out = contrast(powers, size_, bin, subcarrier_);
      if (stands_out < kPlainContrast) continue;
      // The cosine training's tones come in pairs.
      const float partner =
          std::max(powers[(bin + apart) % size_], powers[(bin - apart + size_) % size_]);
      if (partner > std::max(weakest, powers[bin] / 3)) continue;
      lines_.push_back({(centre(powers, bin, 0) - half) / size_, stands_out < kLiftedContrast});
    }
  }
  return lines_;
}

}  // namespace otfsod::front_end
