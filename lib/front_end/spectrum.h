#pragma once

#include "common/fft.h"
#include "front_end/steps.h"

namespace otfsod::front_end {

// Bins `first` to `end` - 1.
struct Bins {
  int first, end;
};

// The Hann-windowed spectrum of the latest steps, from the lowest frequency to the highest.
class Spectrum {
 public:
  static constexpr int kGroupBins = 16;
  // Of the Hann window: a signal's bins add up to this many times its power, and a tone's have
  // this variance, in bins squared.
  static constexpr double kNoiseBandwidth = 1.5, kToneVariance = 1.0 / 3;

  explicit Spectrum(const Layout& layout);

  // Looks at the steps before `end_step`. False if they are silent.
  bool take(const Steps& steps, int64_t end_step);

  int size() const { return size_; }
  double frequency(double bin) const { return bin / size_ - 0.5; }
  const float* powers() const { return powers_.data(); }
  float group_power(int group) const { return groups_[group]; }

  // Where the signal may lie, in whole groups.
  Bins band() const { return band_; }

  // The power of a bin in the stronger part of the signal, or of the noise if that is higher.
  float floor() const { return floor_; }
  // The same, raised where the channel has a peak.
  float floor_near(int group) const;

  // Whether a line could be a tone of the cosine training. `levels` are those of a spectrum, this
  // or a mean, whose floor is `unit`.
  enum class Cosine { kNo, kCannotTell, kYes };
  Cosine is_cosine_tone(int bin, const float* levels, float unit);

  // Whether the bins whole subcarriers away stand over those between them, as the lines of a
  // training frame do. Echoes can lift one of those far above the rest.
  bool lies_on_comb(int bin, const float* levels) const;

  // The part of the windowed samples that lies in these bins.
  void synthesise(const std::vector<Bins>& runs, cfloat* samples);

 private:
  bool has_pulse_in_every_block();
  float median_around(int bin) const;
  float noise();

  const Layout layout_;
  const int size_;
  Bins band_;
  Fft forward_, inverse_;
  Buffer<float> window_, powers_, groups_, scratch_;
  Buffer<cfloat> windowed_, bins_;
  float floor_ = 0;

  const Steps* steps_ = nullptr;
  int64_t end_step_ = 0;
  // Both are -1 until asked for.
  int pulsed_ = -1;
  float noise_ = -1;
};

}  // namespace otfsod::front_end
