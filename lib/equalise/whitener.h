#pragma once

#include <tuple>

#include "common/fft.h"
#include "equalise/planes.h"

namespace otfsod {

// Weighs the band by the inverse of the noise's spectrum. OTFS spreads every symbol over the whole
// band, so that cannot be left to the LLRs.
class Whitener {
 public:
  explicit Whitener(int samples_per_symbol);

  // From runs `first` to `end` of a residual, in which the signal that is left has `snr` times the
  // quiet noise's power. The signal's band is centred on `frequency`, in cycles a sample.
  void measure(const Planes& residual, int first, int end, double frequency, double snr);
  void clear() { response_.clear(); }

  // A measure is a guess for one frame, unless it is kept.
  void keep() { kept_ = {response_, gain_}; }
  void go_back_to_kept() { std::tie(response_, gain_) = kept_; }

  // Whether the noise is uneven enough to be worth the filter.
  bool active() const { return !response_.empty(); }
  // By how much the filter lowers the noise that a flat channel's symbols meet.
  float gain() const { return active() ? gain_ : 1; }
  // The mean noise in the band, against that of the quiet bins.
  float mean_noise() const { return mean_noise_; }

  // `in` itself, unless active. The filter has unit mean gain in the band.
  const Planes& apply(const Planes& in);

 private:
  void interleave(const Planes& in, int first, int symbols);
  void design();

  int phases_, bins_, size_;  // of the spectrum, and of the filter's transforms
  float gain_ = 1, mean_noise_ = 1;
  Fft analyse_, synthesise_, forward_, inverse_;
  Buffer<cfloat> samples_, transformed_, response_, window_;
  std::pair<Buffer<cfloat>, float> kept_;
  std::vector<float> spectrum_, band_, sorted_;
  Planes out_;
};

}  // namespace otfsod
