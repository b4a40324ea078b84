// Small vectorised steps on interleaved samples of any length and alignment.
#pragma once

#include "common/types.h"

namespace otfsod {

double energy_of(const cfloat* samples, size_t count);

// The sum of conj(a) * b.
cfloat inner_product(const cfloat* a, const cfloat* b, int count);

// The energy in each column of a row-major array.
void column_energies(const cfloat* array, int rows, int columns, float* energies);

// Real and imaginary parts of scale * samples.
void split(const cfloat* samples, int count, float scale, float* re, float* im);

void join(const float* re, const float* im, int count, cfloat* samples);

void multiply(const cfloat* a, const cfloat* b, int count, cfloat* product);

void rotate(cfloat* samples, int count, cfloat rotation);

// Multiplies sample i by exp(2 pi j frequency i).
void mix(cfloat* samples, int count, double frequency);

// The real and imaginary parts of first * exp(2 pi j frequency i), for i < count. The
// arrays must be padded.
void tabulate_tone(cdouble first, double frequency, int count, float* re, float* im);

// samples = scale * samples + addends, or without them.
void scale_and_add(cfloat* samples, size_t count, float scale, const cfloat* addends);

// samples += share * mask * (samples - from), on real and imaginary parts apart.
void extrapolate(const cfloat* from, const cfloat* mask, size_t count, float share,
                 cfloat* samples);

struct Strongest {
  int index = 0;
  float power = 0;
};
Strongest strongest(const cfloat* samples, int count);

}  // namespace otfsod
