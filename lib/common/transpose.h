// Transposes of complex arrays, in tiles that stay in the first-level cache.
#pragma once

#include "common/types.h"

namespace otfsod {

// out[j * out_stride + i] = scale * in[i * in_stride + j], for i < rows and j < columns.
void transpose(const cfloat* in, size_t in_stride, int rows, int columns, float scale, cfloat* out,
               size_t out_stride);

// The same from a dense array, into rows whose real and imaginary parts are each `plane` long.
void transpose_and_split(const cfloat* in, int rows, int columns, float scale, float* out,
                         size_t plane);

}  // namespace otfsod
