#pragma once

#include "equalise/planes.h"
#include "receive/matched_filter.h"

namespace otfsod {

// The radio's samples under one frame and all its echoes, corrected.
class SampleWindow {
 public:
  explicit SampleWindow(int samples_per_symbol) : samples(samples_per_symbol) {}

  // Takes the samples of so many symbols. The last run is filled up with zeros.
  void load(const cfloat* raw, int symbols, const Correction& correction);

  // The samples less `residual`, from run `first` on, as the radio gave them: uncorrected.
  void copy_difference(const Planes& residual, int first, cfloat* raw) const;

  Planes samples;
  std::vector<float> blanked;  // the share of each run that the radio or the front end zeroed

 private:
  Correction correction_;
};

// The mean power of a sample in each run.
void measure_run_powers(const Planes& samples, std::vector<float>& powers);

}  // namespace otfsod
