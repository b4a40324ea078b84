#include "front_end/line_finder.h"

#include "front_end/line_measures.h"
#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

constexpr int kMinLooks = 3;
constexpr int kMaxLooks = 64;

// A line of less than plain contrast is worth a closer look: at once if few training lines have
// as much, and otherwise when a training frame would be outweighed in the mean.
constexpr float kRareContrast = 4.8f, kLeastContrast = 3.3f;
constexpr int kLooksForFaint = 28;

// A transmitter's leak lies on its training's comb, and within this share of the band from DC.
constexpr double kLeakReach = 0.04;
// At -15 dBc. In a short block, even such a leak stands no higher than the comb's own lines.
constexpr double kStrongLeak = 0.032;

// What the mean of so many exponential variables passes once in 1e8 (Wilson and Hilferty).
float chance_level(int looks) {
  constexpr double kDeviations = 5.6;
  return float(std::pow(1 - 1 / (9.0 * looks) + kDeviations / (3 * std::sqrt(looks)), 3));
}

}  // namespace

LineFinder::LineFinder(const Layout& layout, Spectrum& spectrum)
    : spectrum_(spectrum),
      subcarrier_(double(spectrum.size()) / layout.block()),
      leaks_show_(kStrongLeak * layout.delay_bins > kLiftedContrast),
      means_(spectrum.size()) {
  lines_.reserve(spectrum.size());
}

const std::vector<LineFinder::Line>& LineFinder::look() {
  lines_.clear();
  looks_ = std::min(looks_ + 1, kMaxLooks);
  const auto [first, end] = spectrum_.band();
  const float* powers = spectrum_.powers();
  const float highest = update_means(powers + first, end - first, 1 / spectrum_.floor(), 1e12f,
                                     1.f / looks_, &means_[first]);
  const float threshold = chance_level(looks_);
  if (looks_ < kMinLooks || highest < threshold) return lines_;

  const int dc = spectrum_.size() / 2;
  const auto next = [&](int bin) {
    return bin + first_over(&means_[bin], end - 2 - bin, threshold);
  };
  for (int bin = next(first + 2); bin < end - 2; bin = next(bin + 1)) {
    const float level = means_[bin];
    if (!is_peak(means_.data(), bin)) continue;
    const float now = powers[bin] / spectrum_.floor();
    // The mean remembers a training frame's lines for some time.
    if (now < level / 2) continue;
    const float stands_out = contrast(means_.data(), spectrum_.size(), bin, subcarrier_);
    const float least = looks_ < kLooksForFaint ? kRareContrast : kLeastContrast;
    if (stands_out < std::max(threshold, least)) continue;
    const bool strong = std::max(level, now) > kStrongestLine;
    const double place = centre(means_.data(), bin, 1);
    if (strong && std::abs(place - dc) > 0.1) continue;
    const auto cosine = spectrum_.is_cosine_tone(bin, means_.data(), 1);
    if (cosine != Spectrum::Cosine::kYes) {
      const bool may_be_leak = leaks_show_ && std::abs(bin - dc) < kLeakReach * (end - first);
      const bool of_comb = !may_be_leak && spectrum_.lies_on_comb(bin, means_.data());
      lines_.push_back({spectrum_.frequency(place), stands_out < kPlainContrast,
                        of_comb || cosine == Spectrum::Cosine::kCannotTell});
    }
  }
  // Only now, since each of the cosine's tones is known by the other.
  for (const Line& line : lines_) {
    std::fill_n(&means_[std::lround(line.frequency * spectrum_.size()) + dc - 1], 3, 1.f);
  }
  return lines_;
}

}  // namespace otfsod::front_end
