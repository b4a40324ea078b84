#pragma once

#include "common/fft.h"
#include "equalise/planes.h"

namespace otfsod {

// Weighs the band by the inverse of the noise's spectrum. OTFS spreads every symbol over the whole
// band, so that cannot be left to the LLRs.
class Whitener {
 public:
  explicit Whitener(int samples_per_symbol);

  // From a residual with all of the signal out of runs `first` to `end`. The signal's band is
  // centred on `frequency`, in cycles a sample.
  void measure(const Planes& residual, int first, int end, double frequency);

  // Whether the noise is uneven enough to be worth the filter.
  bool active() const { return !taps_.empty(); }
  // By how much the filter lowers the noise that a flat channel's symbols meet.
  float gain() const { return active() ? gain_ : 1; }

  // `in` itself, unless active. The filter has unit mean gain in the band.
  const Planes& apply(const Planes& in);

 private:
  void design();

  int phases_, size_;
  float gain_ = 1;
  Fft forward_, inverse_;
  Buffer<cfloat> segment_, bins_, taps_;
  std::vector<float> window_, spectrum_, band_, sorted_;
  Planes out_;
};

}  // namespace otfsod
