#include "common/transpose.h"

#include <algorithm>
#include <cstring>

namespace otfsod {
namespace {

// Two complex numbers. Every processor has vectors of this size, so nothing is dispatched.
using Quad = float __attribute__((vector_size(16)));

Quad load(const cfloat* from) {
  Quad quad;
  std::memcpy(&quad, from, sizeof quad);
  return quad;
}

void store(Quad quad, void* to) { std::memcpy(to, &quad, sizeof quad); }

Quad firsts(Quad a, Quad b) { return Quad{a[0], a[1], b[0], b[1]}; }
Quad seconds(Quad a, Quad b) { return Quad{a[2], a[3], b[2], b[3]}; }
Quad reals(Quad a, Quad b) { return Quad{a[0], a[2], b[0], b[2]}; }
Quad imaginaries(Quad a, Quad b) { return Quad{a[1], a[3], b[1], b[3]}; }

// Calls put_four(j, i, two values, two more) for the bulk, and put_one(j, i, value) for the edges.
// Rows a power of two apart share cache sets, so only four are read at a time.
template <class PutFour, class PutOne>
void visit_transposed(const cfloat* in, size_t stride, int rows, int columns, float scale,
                      PutFour put_four, PutOne put_one) {
  constexpr int kTile = 32;
  const int whole_rows = rows & ~3, whole_columns = columns & ~1;
  for (int first = 0; first < whole_columns; first += kTile) {
    const int end = std::min(first + kTile, whole_columns);
    for (int i = 0; i < whole_rows; i += 4) {
      for (int j = first; j < end; j += 2) {
        Quad q[4];
        for (int k = 0; k < 4; ++k) q[k] = load(in + (i + k) * stride + j) * scale;
        put_four(j, i, firsts(q[0], q[1]), firsts(q[2], q[3]));
        put_four(j + 1, i, seconds(q[0], q[1]), seconds(q[2], q[3]));
      }
    }
  }
  for (int i = 0; i < rows; ++i) {
    for (int j = i < whole_rows ? whole_columns : 0; j < columns; ++j) {
      put_one(j, i, in[i * stride + j] * scale);
    }
  }
}

}  // namespace

void transpose(const cfloat* in, size_t in_stride, int rows, int columns, float scale, cfloat* out,
               size_t out_stride) {
  visit_transposed(
      in, in_stride, rows, columns, scale,
      [=](int j, int i, Quad low, Quad high) {
        store(low, out + j * out_stride + i);
        store(high, out + j * out_stride + i + 2);
      },
      [=](int j, int i, cfloat value) { out[j * out_stride + i] = value; });
}

void transpose_and_split(const cfloat* in, int rows, int columns, float scale, float* out,
                         size_t plane) {
  visit_transposed(
      in, columns, rows, columns, scale,
      [=](int j, int i, Quad low, Quad high) {
        store(reals(low, high), out + 2 * j * plane + i);
        store(imaginaries(low, high), out + (2 * j + 1) * plane + i);
      },
      [=](int j, int i, cfloat value) {
        out[2 * j * plane + i] = value.real();
        out[(2 * j + 1) * plane + i] = value.imag();
      });
}

}  // namespace otfsod
