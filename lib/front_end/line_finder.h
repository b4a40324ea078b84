#pragma once

#include "front_end/spectrum.h"

namespace otfsod::front_end {

// Finds DC and steady weak carriers, in the mean of the spectra so far.
class LineFinder {
 public:
  struct Line {
    double frequency;  // cycles per sample
    bool faint;
    bool may_be_training;  // only by outlasting a training frame can it show that it is not
  };

  LineFinder(const Layout& layout, Spectrum& spectrum);

  // The level has changed, and the spectra so far no longer count.
  void restart() { looks_ = 0; }

  // Takes in the latest spectrum. A line is given once, until it has built up again.
  const std::vector<Line>& look();

 private:
  Spectrum& spectrum_;
  const double subcarrier_;  // in bins
  const bool leaks_show_;
  Buffer<float> means_;  // in floors
  int looks_ = 0;
  std::vector<Line> lines_;
};

}  // namespace otfsod::front_end
