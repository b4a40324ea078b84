#include "front_end/spectrum.h"

#include <cmath>
#include <numeric>

#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

// The pulse's roll-off ends here, in symbol rates from the centre.
constexpr double kSignalEdge = 0.625;

// Rounding leaves a floor of about this under the strongest group.
constexpr float kDynamicRange = 1e-11f;

// A Rayleigh channel's peaks stay under this many floors.
constexpr float kMaxChannelPeak = 8;

// The cosine training's pulse over its cosine's amplitude: 28 dB, by the air format.
constexpr double kCosinePulse = 25.1;
// How far paths may lie beyond the common offset, in subcarriers: 105 kHz by default.
constexpr int kDopplerSpread = 7;
// Under this many floors, the cosine's tones may show while noise hides its pulses.
constexpr float kTonesAlone = 60;
// Its two tones are within 12 dB of each other unless one has faded.
constexpr float kPartnerShare = 0.06f;
// The pulses show the channel around each tone. It has not faded at one if it has this share of
// what it has at the other, and so many times the noise besides.
constexpr float kFaded = 0.25f, kAudible = 4;
// A tone is this far over the median beside it, or at least over the floor.
constexpr float kOverComb = 12, kOtherTone = 8;
// A Gaussian signal's power, averaged over the blocks of a spectrum, seldom has this peak.
constexpr float kPulseCrest = 7;
// With the band this far over the noise outside it, a cosine training's pulses would show.
constexpr float kClearOfNoise = 10;

}  // namespace

Spectrum::Spectrum(const Layout& layout)
    : layout_(layout),
      size_(layout.spectrum()),
      forward_(size_, Fft::kForward),
      inverse_(size_, Fft::kInverse),
      window_(hann_window(size_)),
      powers_(size_),
      groups_(size_ / kGroupBins),
      scratch_(size_),
      windowed_(size_),
      bins_(size_) {
  const double edge = std::min(0.5, kSignalEdge / layout.samples_per_symbol + layout.max_offset);
  const int half = int(edge * size_) / kGroupBins * kGroupBins;
  band_ = {size_ / 2 - half, size_ / 2 + half};
}

bool Spectrum::take(const Steps& steps, int64_t end_step) {
  steps_ = &steps;
  end_step_ = end_step;
  pulsed_ = -1;
  noise_ = -1;
  const int step = layout_.step(), half = size_ / 2, groups = size_ / kGroupBins;
  for (int s = 0; s < kSpectrumSteps; ++s) {
    weigh(steps[end_step - kSpectrumSteps + s], &window_[s * step], step, &windowed_[s * step]);
  }
  forward_(windowed_.data(), bins_.data());
  for (const int from : {0, half}) {
    norms(&bins_[from], half, &powers_[half - from]);
    cell_powers(&bins_[from], groups / 2, kGroupBins, &groups_[(half - from) / kGroupBins]);
  }

  // What a quarter of a symbol rate exceeds, wherever in the band the signal lies.
  const int count = (band_.end - band_.first) / kGroupBins;
  std::copy_n(&groups_[band_.first / kGroupBins], count, scratch_.begin());
  const double above = groups / (4.0 * layout_.samples_per_symbol);
  floor_ = std::max(quantile(scratch_.data(), count, 1 - above / count),
                    kDynamicRange * *std::max_element(groups_.begin(), groups_.end()));
  return std::isnormal(floor_);
}

float Spectrum::floor_near(int group) const {
  const int groups = int(groups_.size());
  float level = floor_;
  for (const int side : {-1, 1}) {
    float powers[3];
    for (int i = 0; i < 3; ++i) powers[i] = groups_[(group + side * (2 + i) + groups) % groups];
    level = std::max(level, quantile(powers, 3, 0.5));
  }
  return std::min(level, kMaxChannelPeak * floor_);
}

Spectrum::Cosine Spectrum::is_cosine_tone(int bin, const float* levels, float unit) {
  const double subcarrier = double(size_) / layout_.block();
  const double tone = layout_.cosine_tone * subcarrier;
  const double reach = layout_.max_offset * size_ + kDopplerSpread * subcarrier;
  // The pulses set a floor under the tones, whatever the level.
  const double highest = kMaxChannelPeak * std::pow(layout_.delay_bins / (2 * kCosinePulse), 2) *
                         subcarrier / kNoiseBandwidth;
  const float level = levels[bin] / unit;
  if (level > highest) return Cosine::kNo;

  bool in_reach = false, partner_faded = false;
  for (const int side : {-1, 1}) {
    if (std::abs(bin - size_ / 2 - side * tone) > reach) continue;
    in_reach = true;
    const int partner = (bin - side * int(std::lround(2 * tone)) + size_) % size_;
    if (levels[partner] / unit > 1 + std::max(kPartnerShare * level, std::min(level / 4, 4.f))) {
      return Cosine::kYes;
    }
    const float channel = median_around(partner);
    if (powers_[partner] > kOverComb * channel) return Cosine::kYes;
    partner_faded |= channel < kFaded * median_around(bin) + kAudible * noise();
    // Close paths' tones beat, and differently at the two frequencies.
    for (int i = -int(kDopplerSpread * subcarrier); i < kDopplerSpread * subcarrier; ++i) {
      const float other = powers_[(partner + i + size_) % size_];
      partner_faded |= other > std::max(kPartnerShare * powers_[bin], kOtherTone * floor_);
    }
  }
  if (!in_reach) return Cosine::kNo;
  if (has_pulse_in_every_block()) return partner_faded ? Cosine::kCannotTell : Cosine::kNo;
  const bool pulses_would_show = level > kTonesAlone || floor_ > kClearOfNoise * noise();
  return pulses_would_show ? Cosine::kNo : Cosine::kCannotTell;
}

bool Spectrum::lies_on_comb(int bin, const float* levels) const {
  constexpr int kEachSide = 8;
  constexpr float kOverGaps = 1.6f;
  float sums[2] = {};
  for (int half = 2; half < 2 * kEachSide + 2; ++half) {
    const int distance = int(half * 0.5 * size_ / layout_.block() + 0.5);
    sums[half % 2] += levels[(bin + distance) % size_] + levels[(bin - distance + size_) % size_];
  }
  return sums[0] > kOverGaps * sums[1];
}

float Spectrum::median_around(int bin) const {
  constexpr int kNearest = 3, kEachSide = 8;
  float powers[2 * kEachSide];
  for (int i = 0; i < kEachSide; ++i) {
    powers[2 * i] = powers_[(bin + kNearest + i) % size_];
    powers[2 * i + 1] = powers_[(bin - kNearest - i + size_) % size_];
  }
  return quantile(powers, 2 * kEachSide, 0.5);
}

bool Spectrum::has_pulse_in_every_block() {
  if (pulsed_ >= 0) return pulsed_;
  const int step = layout_.step(), block = layout_.block();
  float* powers = scratch_.data();
  for (int s = 0; s < kSpectrumSteps; ++s) {
    norms((*steps_)[end_step_ - kSpectrumSteps + s], step, powers + s * step);
  }
  for (int first = block; first < size_; first += block) {
    for (int i = 0; i < std::min(block, size_ - first); ++i) powers[i] += powers[first + i];
  }
  const double mean = std::accumulate(powers, powers + block, 0.0) / block;
  pulsed_ = *std::max_element(powers, powers + block) > kPulseCrest * mean;
  return pulsed_;
}

float Spectrum::noise() {
  if (noise_ < 0) {
    std::copy(groups_.begin(), groups_.end(), scratch_.begin());
    noise_ = quantile(scratch_.data(), int(groups_.size()), 0.1);
  }
  return noise_;
}

void Spectrum::synthesise(const std::vector<Bins>& runs, cfloat* samples) {
  std::fill(windowed_.begin(), windowed_.end(), cfloat{});
  const int half = size_ / 2;
  for (const Bins& run : runs) {
    for (int bin = run.first; bin < run.end; ++bin) {
      const int k = bin < half ? bin + half : bin - half;
      // Windows half a length apart then add up to one.
      windowed_[k] = 0.5f * bins_[k];
    }
  }
  inverse_(windowed_.data(), samples);
}

}  // namespace otfsod::front_end
