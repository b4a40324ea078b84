// Small vectorised steps on interleaved samples of any length and alignment.
#pragma once

#include "common/types.h"

namespace otfsod {

double energy_of(const cfloat* samples, size_t count);

// The energy in each column of a row-major array.
void column_energies(const cfloat* array, int rows, int columns, float* energies);

// Real and imaginary parts of scale * samples.
void split(const cfloat* samples, int count, float scale, float* re, float* im);

void multiply(const cfloat* a, const cfloat* b, int count, cfloat* product);

struct Strongest {
  int index = 0;
  float power = 0;
};
Strongest strongest(const cfloat* samples, int count);

}  // namespace otfsod
