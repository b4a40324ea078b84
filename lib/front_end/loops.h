// The front end's vector loops. Counts are multiples of 16, and cells of 8.
#pragma once

#include "common/types.h"

namespace otfsod::front_end {

// The mean of |sample|^2 in each of `cells` runs of `cell` samples.
void cell_powers(const cfloat* samples, int cells, int cell, float* powers);

void weigh(const cfloat* samples, const float* weights, int count, cfloat* weighed);

void norms(const cfloat* samples, int count, float* powers);

// Moves each mean a `weight` of the way to min(scale * value, limit). Returns the largest.
float update_means(const float* values, int count, float scale, float limit, float weight,
                   float* means);

// The place of the first value over `level`, or `count`, which may be any number.
int first_over(const float* values, int count, float level);

// samples -= gain * wave
void subtract(cfloat gain, const cfloat* wave, int count, cfloat* samples);

// The sum of conj(wave) * samples.
cfloat correlate(const cfloat* wave, const cfloat* samples, int count);

}  // namespace otfsod::front_end
