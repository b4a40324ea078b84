#pragma once

#include <cstdint>

#include "common/types.h"

namespace otfsod {

// What a receiver does to a stream, in this order: its oscillator's offset and phase noise, thermal
// noise, IQ imbalance, DC, and conversion to whole numbers.
class RadioFaults {
 public:
  struct Settings {
    uint64_t seed = 0;
    double frequency = 0;       // cycles per sample
    double frequency_rate = 0;  // cycles per sample, per sample
    float phase_step = 0;       // deviation of the phase's random walk per sample, in turns
    float noise_deviation = 0;  // of a complex sample
    cfloat image = 0;           // y = x + image conj(x)
    cfloat dc = 0;
    int bits = 0;  // 0 for no conversion
    float full_scale = 1;
  };

  Settings settings;

  // Changes the next `count` samples of the stream in place.
  void process(cfloat* samples, int64_t count);

 private:
  int64_t position_ = 0;
  double wander_ = 0;  // the random walk at the start of the present run
};

}  // namespace otfsod
