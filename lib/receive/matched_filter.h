#pragma once

#include "common/types.h"

namespace otfsod {

// Undoes a radio's faults: y = scale * (x - dc + image * conj(x - dc)).
struct Correction {
  // From samples of data, which have no mean and no preferred phase. The scale gives unit power.
  static Correction measure(const cfloat* samples, size_t count);

  cfloat dc = 0, image = 0;
  float scale = 1;
};

// Copies samples, with zeros for those that are not finite.
void copy_finite(const cfloat* samples, size_t count, cfloat* out);

// out = samples - signal, except that samples which are exactly zero stay so.
void subtract_unless_blanked(const cfloat* samples, const cfloat* signal, size_t count,
                             cfloat* out);

// From the radio's samples to symbols: correction, frequency shift, root-raised-cosine filter and
// resampling in one pass. At one sample a symbol it only interpolates.
class MatchedFilter {
 public:
  // Symbol q is taken at sample position + q * step, after turning sample i by
  // exp(-2 pi j (cycles + i * frequency)).
  struct Sampling {
    double position, step, cycles, frequency;
  };

  explicit MatchedFilter(int samples_per_symbol);

  // How many samples are needed before the first position and after the last.
  int margin() const { return (reach_ + 2 * kMaxLanes) * phases_; }

  // A `rough` filter is shorter, and good enough for QPSK.
  void extract(const cfloat* samples, size_t count, const Sampling& sampling,
               const Correction& correction, cfloat* symbols, size_t symbol_count, bool rough);

 private:
  int phases_, reach_;
  std::vector<float> taps_;
  Buffer<float> oscillator_, planes_;
};

}  // namespace otfsod
