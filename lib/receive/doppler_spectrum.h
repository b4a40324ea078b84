#pragma once

#include "waveform/zak.h"

namespace otfsod {

// The energy in each Doppler column of a window's DZT, without its DC. The search does this to
// every sample, so for powers of two it transforms across the blocks, in a fifth of the time of
// Zak, which does the other sizes.
class DopplerSpectrum {
 public:
  DopplerSpectrum(int length, int blocks);

  // `peaks` gets the greatest power in each column.
  void measure(const cfloat* window, float* energies, float* peaks);

  // One column of the window last measured, with its Doppler taken off each sample.
  void column(const cfloat* window, int column, cfloat* out) const;

  int length() const { return length_; }
  int blocks() const { return blocks_; }

 private:
  int length_, blocks_;
  Zak zak_;
  cfloat dc_ = 0;  // in column 0
  Buffer<cfloat> twiddles_, grid_;
  Buffer<float> scratch_;
};

}  // namespace otfsod
