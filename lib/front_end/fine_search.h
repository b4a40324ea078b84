#pragma once

#include "common/fft.h"
#include "front_end/steps.h"

namespace otfsod::front_end {

// A transmitter's leak arrives once for each path, at that path's Doppler. This finds the weak and
// the close ones, in a spectrum too long to take unless there is a line to look around.
class FineSearch {
 public:
  struct Line {
    double frequency;
    bool may_be_training;
  };

  static constexpr int kSteps = 8 * kSpectrumSteps;

  explicit FineSearch(const Layout& layout);

  // The lines near any of `centres` in the steps before `end_step`, in cycles per sample.
  // `floor` is that of a Spectrum.
  const std::vector<Line>& find(const Steps& steps, int64_t end_step,
                                const std::vector<double>& centres, float floor);

 private:
  const int step_, size_;
  const double subcarrier_;  // in bins
  const int cosine_tone_;
  Fft forward_;
  Buffer<float> window_, powers_;
  Buffer<cfloat> windowed_, bins_;
  std::vector<Line> lines_;
};

}  // namespace otfsod::front_end
