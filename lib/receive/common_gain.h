#pragma once

#include "receive/matched_filter.h"

namespace otfsod {

// Multiplies the signal in a radio's samples by amplitude * exp(2 pi j cycles), and leaves the
// radio's `faults` as they were. The two are given at every `spacing` samples. Between those the
// phase moves in a straight line. Samples that are exactly zero stay so.
void apply_gain(const cfloat* samples, size_t count, const double* amplitudes, const double* cycles,
                int spacing, const Correction& faults, cfloat* out);

}  // namespace otfsod
