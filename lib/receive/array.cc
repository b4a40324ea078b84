#include "receive/array.h"

#include <algorithm>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/array.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void add_weighted(const Streams& streams, const cfloat* weights, size_t count, cfloat* out) {
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    CVec sum = splat(cfloat());
    for (size_t s = 0; s < streams.size(); ++s) {
      sum = mul_add(splat(weights[s]), load(streams[s] + i), sum);
    }
    store(sum, out + i);
  }
  for (; i < count; ++i) {
    cfloat sum = 0;
    for (size_t s = 0; s < streams.size(); ++s) sum += weights[s] * streams[s][i];
    out[i] = sum;
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(add_weighted);

void covariance(const Streams& streams, size_t count, cdouble* matrix) {
  // Eight such pieces stay in the first-level cache, and their sums keep single precision.
  constexpr size_t kPiece = 512;
  const size_t n = streams.size();
  std::fill_n(matrix, n * n, cdouble());
  for (size_t first = 0; first < count; first += kPiece) {
    const int size = int(std::min(kPiece, count - first));
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        matrix[i * n + j] += cdouble(inner_product(streams[j] + first, streams[i] + first, size));
      }
    }
  }
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j <= i; ++j) {
      matrix[i * n + j] /= double(std::max<size_t>(count, 1));
      matrix[j * n + i] = std::conj(matrix[i * n + j]);
    }
  }
}

// Gram-Schmidt, which inverts the covariance's Cholesky factor.
int whitener(const cdouble* covariance, int n, cdouble* weights) {
  // This share of each antenna's power is added as noise, so that inputs without noise of their
  // own, or copies of one input, can be whitened too.
  constexpr double kLoading = 1e-5;
  int count = 0;
  for (int i = 0; i < n; ++i) {
    const double power = covariance[i * n + i].real();
    if (!(power > 0 && std::isfinite(power))) continue;
    cdouble* row = weights + count * n;
    std::fill_n(row, n, cdouble());
    row[i] = 1;
    double left = power * (1 + kLoading);
    for (const cdouble* earlier = weights; earlier < row; earlier += n) {
      cdouble shared = 0;
      for (int j = 0; j < i; ++j) {
        if (earlier[j] != cdouble()) shared += covariance[i * n + j] * std::conj(earlier[j]);
      }
      for (int j = 0; j < i; ++j) row[j] -= shared * earlier[j];
      left -= std::norm(shared);
    }
    for (int j = 0; j <= i; ++j) row[j] /= std::sqrt(std::max(left, kLoading * power));
    ++count;
  }
  return count;
}

void combine(const Streams& streams, const cfloat* weights, size_t count, cfloat* out) {
  HWY_DYNAMIC_DISPATCH(add_weighted)(streams, weights, count, out);
}

}  // namespace otfsod
#endif
