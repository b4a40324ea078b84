#pragma once

#include <optional>

#include "waveform/zak.h"

namespace otfsod {

// Finds training frames in the radio's samples. Whatever its offset, each path of a periodic
// signal falls in one column of the DZT, so a window with even columns is dismissed at once.
class TrainingSearch {
 public:
  // One path of a training frame.
  struct Sighting {
    int training;      // in the order added
    int lag;           // samples from the window's start to a period's
    double frequency;  // subcarrier spacings
  };
  struct Timing {
    double start;  // samples
    double drift;  // samples a block
  };

  // A block has `rows` symbols. Offsets are searched up to `max_offset` subcarrier spacings.
  TrainingSearch(int rows, int samples_per_symbol, int window_blocks, double max_offset);

  // `tone` is the frequency of a cosine frame's cosine, and 0 for a flat frame.
  void add_training(const cfloat* period, int tone);

  std::optional<Sighting> look(const cfloat* window);

  // `samples` holds `blocks` blocks, the sighted period being block `sighted`. Finds the run of
  // `frame_blocks` that holds the path, allowing for a clock error of up to `max_drift`.
  Timing locate(const Sighting& sighting, const cfloat* samples, int blocks, int sighted,
                int frame_blocks, double max_drift);

  int rows() const { return rows_; }
  int block_samples() const { return length_; }
  int window_blocks() const { return blocks_; }

 private:
  struct Training {
    Buffer<cfloat> conjugate_spectrum;
    int tone;
  };
  struct Match {
    double clarity = 0;  // the peak's power over its surroundings'
    int lag = 0, alias = 0;
  };

  void take_column(int column);
  Match match_flat(const Training& training);
  Match match_cosine(const Training& training);
  void correlate(const Training& training, int alias);

  int rows_, length_, blocks_, max_alias_;
  Zak zak_;
  Fft forward_, inverse_;
  std::vector<Training> trainings_;
  Buffer<cfloat> window_, grid_, turns_, block_, spectrum_, product_, lags_;
  Buffer<float> energies_, sorted_, clarities_;
};

}  // namespace otfsod
