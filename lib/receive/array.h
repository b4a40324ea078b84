// The sums over antennas that beams need.
#pragma once

#include <vector>

#include "common/types.h"

namespace otfsod {

using Streams = std::vector<const cfloat*>;

// Element (i, j) of a row-major matrix becomes the mean of streams[i] * conj(streams[j]).
void covariance(const Streams& streams, size_t count, cdouble* matrix);

// Leaves in `weights` a row of n for each antenna that is not silent, and returns how many. The
// beams that they make are independent, and have unit power. Row i uses the first antennas only.
int whitener(const cdouble* covariance, int n, cdouble* weights);

// out = the sum of weights[i] * streams[i]. It may be one of them.
void combine(const Streams& streams, const cfloat* weights, size_t count, cfloat* out);

}  // namespace otfsod
