// How a path's gain varies from block to block of its training frame.
#pragma once

#include "common/types.h"

namespace otfsod {

// The variance of the gains' amplitudes, less what the noise adds. `noise` is each gain's standard
// deviation, and a gain of zero has none. Other paths count as `leakage` times their power in
// noise.
double amplitude_variation(const cfloat* gains, const float* noise, int count, double leakage);

// The share of the gains' departure from a parabola that other paths cannot explain. Of a block's
// noise variance, `own_share` times its power comes from the path itself.
double own_roughness(const cfloat* gains, const float* noise, int count, double own_share,
                     double leakage);

// The least-squares parabola through the values, plus the share `kept` of their departure from it.
void smooth_gains(const cfloat* values, int count, float kept, cfloat* out);

}  // namespace otfsod
