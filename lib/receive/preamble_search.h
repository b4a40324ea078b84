#pragma once

#include <optional>

#include "receive/doppler_spectrum.h"
#include "receive/preamble.h"

namespace otfsod {

// One path of a training frame, as one window shows it.
struct PreambleDetection {
  int preamble;      // in the order given
  int lag;           // samples from the window's start to a period's
  double frequency;  // subcarrier spacings
};

// Finds training frames in the radio's samples. Whatever its carrier frequency offset, each path of
// a periodic signal falls in one column of the DZT, so a window with even columns is dismissed at
// once. A strong column is correlated with each preamble at every lag and Doppler alias.
class PreambleSearch {
 public:
  // A block has `rows` symbols. Offsets are searched up to `max_offset` subcarrier spacings.
  PreambleSearch(std::vector<const Preamble*> preambles, int rows, int window_blocks,
                 double max_offset);

  // The strongest path, if its column has `least_energy` more than most. That is 0 for a window
  // with no known paths, which is also tested for a reverberation.
  std::optional<PreambleDetection> detect(const cfloat* window, double least_energy);

  size_t window_samples() const { return window_.size(); }

 private:
  struct Match {
    double significance = 0;  // the negative log of the chance that noise gives such peaks
    double power = 0;         // of those peaks
    double correlation = 0;   // normalised: the peak's power over its surroundings'
    int lag = 0, alias = 0;
  };

  std::optional<PreambleDetection> match_column(const cfloat* window, int column, bool only_cosine);
  std::optional<PreambleDetection> match_reverberation(const cfloat* window, int column);
  void take_column(const cfloat* window, int column);
  Match match_flat(const Preamble& preamble);
  Match match_cosine(const Preamble& preamble);
  Match correlate(const Preamble& preamble, int alias);

  std::vector<const Preamble*> preambles_;
  int rows_, length_, blocks_, max_alias_;
  int last_alias_ = 0;
  DopplerSpectrum doppler_;
  Fft forward_, inverse_;
  Buffer<cfloat> window_, block_, spectrum_, product_, lags_;
  Buffer<float> energies_, peaks_, sorted_, sums_;
};

}  // namespace otfsod
