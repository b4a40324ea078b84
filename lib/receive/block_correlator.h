#pragma once

#include <optional>

#include "common/fft.h"
#include "receive/training_blocks.h"

namespace otfsod {

// One path of a training frame, block by block. A periodic signal shows its delay only modulo a
// block; the blocks in which the path is present show the rest.
struct BlockGains {
  std::vector<cfloat> gains, slopes;  // of the period, and of its derivative in delay
  std::vector<float> noise;           // the standard deviation of each gain
  std::optional<int> plain_start;     // the frame's first block, if that is beyond doubt

  void clear(int blocks) {
    plain_start.reset();
    gains.assign(blocks, 0);
    slopes.assign(blocks, 0);
    noise.assign(blocks, INFINITY);
  }
  float correlation(int n) const { return std::norm(gains[n] / noise[n]); }  // normalised
};

// Follows a detected path through the blocks around its window.
class BlockCorrelator {
 public:
  // The arrays that it follows hold `blocks` blocks, of which `window_blocks` in the middle were
  // the window, and `margin()` samples at each end for a clock error of up to `max_drift`.
  // The blocks to each side of the window are one frame.
  BlockCorrelator(int rows, int samples_per_symbol, int blocks, int window_blocks,
                  double max_drift);

  int margin() const { return reach_ + kMarginForRefining; }
  size_t samples() const { return size_t(length_) * blocks_ + 2 * margin(); }
  int length() const { return length_; }

  // `frequency` is the detection's, in cycles a sample. Fills `blocks`.
  BlockTiming follow(const Preamble& preamble, const cfloat* samples, double frequency,
                     BlockGains& blocks);

  // Blocks `first` to `end` at a timing that is known, as on another antenna.
  void measure_at(const Preamble& preamble, const cfloat* samples, const BlockTiming& timing,
                  int first, int end, BlockGains& blocks);

 private:
  static constexpr int kMarginForRefining = 4 + kMaxLanes;

  // The blocks from `first` to `end`, and one part in `sparseness` of each.
  struct Selection {
    int first, end, sparseness = 1;
  };

  void begin(const cfloat* samples, BlockGains& blocks);
  void correlate(const Preamble& preamble, const cfloat* samples, const BlockTiming& timing,
                 const Selection& selection, BlockGains& blocks);
  std::optional<Selection> glance(const Preamble& preamble, const cfloat* samples,
                                  const BlockTiming& timing, int first, int end,
                                  BlockGains& blocks);
  void measure(const Preamble& preamble, const cfloat* samples, const Selection& some,
               BlockTiming& timing, BlockGains& blocks);
  bool holds_whole_frame(const BlockGains& blocks, const Selection& some) const;
  double find_frequency(const BlockGains& blocks, int first, int end);
  void find_delay_line(const Preamble& preamble, const cfloat* samples, bool strong,
                       BlockTiming& timing);
  bool refine_delay_line(BlockGains& blocks, BlockTiming& timing) const;

  int per_symbol_, length_, blocks_, window_first_, window_blocks_, group_;
  double drift_step_;
  int drifts_, slack_, reach_, tones_;
  Fft forward_, inverse_, across_blocks_;
  float scale_ = 1;
  Buffer<float> carrier_, correlations_;
  Buffer<cfloat> block_, spectrum_, lags_, sequence_, short_spectrum_, long_spectrum_;
};

}  // namespace otfsod
