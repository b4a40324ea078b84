#pragma once

#include "common/types.h"

namespace otfsod {

// One period of a training frame, as a radio samples it.
struct Preamble {
  // `tone` is the frequency of a cosine frame's cosine, and 0 for a flat frame.
  Preamble(const cfloat* period, int rows, int samples_per_symbol, int tone);

  // Waveforms that start `fraction` of a sample (0 to 1) into the period: the real parts, and
  // `width` further on the imaginary ones.
  enum Waveform { kMatched, kMatchedSlope, kWhole, kWholeSlope, kWaveforms };
  const float* waveform(Waveform which, double fraction) const {
    return &waveforms[(size_t(fraction * shifts + 0.5) * kWaveforms + which) * 2 * width];
  }
  // They are tabulated, and so are early by this many samples.
  float lead(double fraction) const {
    return float(int(fraction * shifts + 0.5)) / shifts - float(fraction);
  }

  int length, width, tone, shifts;
  Buffer<cfloat> matched_spectrum;  // conjugated, and of unit energy

  // kWhole is the period, and kWholeSlope its derivative in delay, in samples. Their amounts in a
  // block are its correlations with kMatched and kMatchedSlope.
  Buffer<float> waveforms;
  float matched_energy = 0;
};

}  // namespace otfsod
