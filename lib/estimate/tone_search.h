#pragma once

#include "common/fft.h"

namespace otfsod {

// The peaks in the unitary MN-point spectrum of a frame, some of whose delay rows are set to zero.
class ToneSearch {
 public:
  struct Tone {
    int bin;
    float magnitude;
  };

  ToneSearch(int delay_bins, int doppler_bins);

  // The bins in [first, end) whose magnitude exceeds the threshold, which must be positive.
  // The result lasts until the next call.
  const std::vector<Tone>& find(const cfloat* samples, const std::vector<int>& zeroed_rows,
                                int first, int end, double threshold);

  int frame_samples() const { return size_; }

 private:
  int rows_, size_;
  Fft fft_;
  Buffer<cfloat> frame_, spectrum_;
  std::vector<Tone> tones_;
};

}  // namespace otfsod
