#pragma once

#include "common/fft.h"

namespace otfsod {

// The unitary discrete Zak transform between MN time samples and a row-major M by N array.
class Zak {
 public:
  Zak(int delay_bins, int doppler_bins);

  void forward(const cfloat* samples, cfloat* symbols);
  void inverse(const cfloat* symbols, cfloat* samples);

  int delay_bins() const { return rows_; }
  int doppler_bins() const { return blocks_; }

 private:
  int rows_, blocks_;
  float scale_;
  Fft forward_, inverse_;
  Buffer<cfloat> in_, out_;
};

}  // namespace otfsod
