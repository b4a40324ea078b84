#pragma once

#include "front_end/layout.h"
#include "front_end/removal_log.h"

namespace otfsod::front_end {

// Subtracts steady tones, each followed by a second-order loop. That holds nothing back, and
// costs the signal a notch a twentieth as wide as the exciser's, as 64-QAM needs.
class Canceller {
 public:
  explicit Canceller(const Layout& layout);

  // How well a tone is known: a doubtful one may be a training frame's, and has to outlast one.
  enum Knowledge { kDoubtful, kRough, kPreciseButDoubtful, kPrecise };

  // Listens at this frequency, in cycles per sample, and subtracts once it has heard a tone there.
  void adopt(double frequency, Knowledge knowledge);

  bool is_idle() const { return !count_; }

  // Takes the next step, and says whether it changed it. Cells of no power stay zero.
  bool process(cfloat* samples, const float* cell_powers);

  // Enters what it has subtracted since the last call, for the hop that begins at sample `start`.
  void report(int64_t start, RemovalLog& log);

 private:
  struct Tone {
    double frequency = 0, wave_frequency = 0;
    cdouble amplitude = 0;  // at the middle of the next step
    cdouble turn = 1;       // of the wave in a step
    cdouble bias = 0;       // the recent mean of the loop's error
    double noise = 0;       // the variance of that error
    double memory = 0;      // steps: the inverse of the loop's gain
    double variance = 0;    // of the amplitude, against `noise`
    int64_t age = 0;
    int64_t steady_from = 0;  // the age from which its frequency is followed again
    int64_t trial = 0;        // steps for which it must still be heard before it is believed
    int64_t absent = 0;       // steps since it was last heard
    bool present = false;
    double energy = 0, samples = 0;  // subtracted, and not yet reported
    Buffer<cfloat> wave;             // a step of unit phasors

    bool subtracted() const { return present && !trial; }
  };

  void pause(Tone& tone) const;
  void tune(Tone& tone) const;
  void follow(Tone& tone, cdouble error, double least_memory) const;
  bool hand_over(int index);
  bool is_gone(const Tone& tone) const;

  const int step_, cell_;
  const int64_t frame_steps_;
  std::vector<Tone> tones_;  // the first `count_` are in use
  int count_ = 0;
};

}  // namespace otfsod::front_end
