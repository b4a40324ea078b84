#pragma once

#include "equalise/planes.h"
#include "receive/matched_filter.h"

namespace otfsod {

// The radio's samples under one frame and all its echoes, corrected, and less the frames before.
class SampleWindow {
 public:
  explicit SampleWindow(int samples_per_symbol) : samples(samples_per_symbol) {}

  void clear();

  // Moves the window's start on.
  void drop_first(int runs);

  // Takes in the samples of `symbols` more symbols. What lies past them is left at zero.
  void append(const cfloat* raw, int symbols, const Correction& correction);

  Planes samples;
  std::vector<float> blanked;  // the share of each run that the radio or the front end zeroed

 private:
  int filled_ = 0;
};

// The mean power of a sample in each run.
void measure_run_powers(const Planes& samples, std::vector<float>& powers);

}  // namespace otfsod
