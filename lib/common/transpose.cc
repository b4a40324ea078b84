#include "common/transpose.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/transpose.cc"
#include <hwy/foreach_target.h>

#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Of elements that are each kElement floats. The strides are in floats.
template <int kElement>
HWY_INLINE void transpose_elements(const float* in, size_t in_stride, int rows, int columns,
                                   float scale, float* out, size_t out_stride) {
  constexpr int kSide = kLanes / kElement;
  int whole_rows = 0, whole_columns = 0;
  if constexpr (kSide > 1) {
    // Rows a power of two apart share cache sets, so both sides are kept to a few at a time.
    constexpr int kTile = 64 / kElement;
    whole_rows = rows / kSide * kSide;
    whole_columns = columns / kSide * kSide;
    for (int first = 0; first < whole_columns; first += kTile) {
      for (int i = 0; i < whole_rows; i += kSide) {
        for (int j = first; j < std::min(first + kTile, whole_columns); j += kSide) {
          Vec square[kSide];
#pragma GCC unroll 16
          for (int k = 0; k < kSide; ++k) {
            square[k] = hn::Mul(splat(scale), load(in + (i + k) * in_stride + j * kElement));
          }
          transpose_square<kElement>(square);
#pragma GCC unroll 16
          for (int k = 0; k < kSide; ++k)
            store(square[k], out + (j + k) * out_stride + i * kElement);
        }
      }
    }
  }
  for (int i = 0; i < rows; ++i) {
    for (int j = i < whole_rows ? whole_columns : 0; j < columns; ++j) {
      for (int part = 0; part < kElement; ++part) {
        out[j * out_stride + i * kElement + part] = scale * in[i * in_stride + j * kElement + part];
      }
    }
  }
}

void transpose_pairs(const cfloat* in, size_t in_stride, int rows, int columns, float scale,
                     cfloat* out, size_t out_stride) {
  transpose_elements<2>(reinterpret_cast<const float*>(in), 2 * in_stride, rows, columns, scale,
                        reinterpret_cast<float*>(out), 2 * out_stride);
}

void transpose_parts(const cfloat* in, int rows, int columns, float scale, float* out,
                     size_t plane) {
  transpose_elements<1>(reinterpret_cast<const float*>(in), 2 * columns, rows, 2 * columns, scale,
                        out, plane);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(transpose_pairs);
HWY_EXPORT(transpose_parts);

void transpose(const cfloat* in, size_t in_stride, int rows, int columns, float scale, cfloat* out,
               size_t out_stride) {
  HWY_DYNAMIC_DISPATCH(transpose_pairs)(in, in_stride, rows, columns, scale, out, out_stride);
}

void transpose_and_split(const cfloat* in, int rows, int columns, float scale, float* out,
                         size_t plane) {
  HWY_DYNAMIC_DISPATCH(transpose_parts)(in, rows, columns, scale, out, plane);
}

}  // namespace otfsod
#endif
