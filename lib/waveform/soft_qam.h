// Between equalised symbols and the log-likelihood ratios, log(P(0) / P(1)), of their bits.
#pragma once

#include "common/types.h"

namespace otfsod {

// Square QAM of unit mean energy has, on each axis, `levels` points at odd multiples of `unit`.
struct Qam {
  static constexpr float kUnits[] = {0.70710678f, 0.31622777f, 0.15430335f};  // 1 / sqrt(2, 10, 42)

  explicit Qam(int bits) : levels(1 << bits / 2), unit(kUnits[bits / 2 - 1]) {}
  int levels;
  float unit;
};

// Gives each row `bits` to a symbol: 2, 4 or 6, except in `qpsk_rows`.
void set_row_bits(int bits, const std::vector<int>& qpsk_rows, std::vector<int>& row_bits);

// Symbols in Gaussian noise. The arrays may be read up to a whole vector past their ends.
struct NoisyRow {
  const cfloat* symbols;
  int count;
  int bits;                 // of each symbol
  int stride;               // LLRs to a symbol, of which those past `bits` are zero
  float precision;          // 1 / the noise's variance
  const float* precisions;  // if given, multiplies that for each real and each imaginary part
};

// Extrinsic LLRs: with `priors`, laid out alike, each bit is helped by the others of its axis.
void write_llrs(const NoisyRow& row, const float* priors, float* llrs);

// An LLR from which a bit is known.
constexpr float kLeastKnownLlr = 500;

// Sums over real and imaginary parts.
struct PosteriorSums {
  double variance = 0;
  double slope = 0;      // of the means in the symbols
  double uncertain = 0;  // parts that the priors left in doubt
};

// The symbols' posterior means, given `priors` laid out as LLRs are, or none. `uncertain` gets 1
// for each part in doubt, and 0 for the others.
void add_posterior(const NoisyRow& row, const float* priors, cfloat* means, cfloat* uncertain,
                   PosteriorSums& sums);

double squared_distance(const cfloat* a, const cfloat* b, int count);

}  // namespace otfsod
