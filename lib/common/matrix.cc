#include "common/matrix.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/matrix.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

using Doubles = hn::CappedTag<double, Matrix::kPadding>;
using DVec = hn::Vec<Doubles>;
constexpr Doubles kDoubles;
constexpr int kWidth = hn::MaxLanes(kDoubles);

// Work goes by panels of this many rows. With three vectors of each, a tile fills AVX2's registers.
constexpr int kPanel = 4;

HWY_INLINE DVec get(const double* p) { return hn::LoadU(kDoubles, p); }
HWY_INLINE DVec all(double x) { return hn::Set(kDoubles, x); }
HWY_INLINE void put(DVec v, double* p) { hn::StoreU(v, kDoubles, p); }
constexpr int round_down(int column) { return column / kWidth * kWidth; }

// take(r, column, the sum over k of a(k, i + r) * row_of(k)[column]), for one tile.
template <int kVectors, class Rows, class Take>
HWY_INLINE void tile(const Matrix& a, int i, Rows row_of, ptrdiff_t j, ptrdiff_t first_k,
                     ptrdiff_t end_k, Take take) {
  DVec sums[kPanel][kVectors];
#pragma GCC unroll 12
  for (int t = 0; t < kPanel * kVectors; ++t) sums[t / kVectors][t % kVectors] = all(0);
  const double* weights = a.row(first_k) + i;
  for (ptrdiff_t k = first_k; k < end_k; ++k, weights += a.stride()) {
    DVec values[kVectors];
#pragma GCC unroll 3
    for (int v = 0; v < kVectors; ++v) values[v] = get(row_of(k) + j + v * kWidth);
#pragma GCC unroll 12
    for (int t = 0; t < kPanel * kVectors; ++t) {
      DVec& sum = sums[t / kVectors][t % kVectors];
      sum = hn::MulAdd(all(weights[t / kVectors]), values[t % kVectors], sum);
    }
  }
#pragma GCC unroll 12
  for (int t = 0; t < kPanel * kVectors; ++t) {
    take(t / kVectors, j + t % kVectors * kWidth, sums[t / kVectors][t % kVectors]);
  }
}

// The tiles from column j to `end`. If the rows are a lower triangle, its zeros are skipped.
template <bool kLower, class Rows, class Take>
HWY_INLINE void panel(const Matrix& a, int i, Rows row_of, int j, int end, int end_k, Take take) {
  for (; j + 2 * kWidth < end; j += 3 * kWidth) tile<3>(a, i, row_of, j, kLower * j, end_k, take);
  if (j + kWidth < end) {
    tile<2>(a, i, row_of, j, kLower * j, end_k, take);
  } else if (j < end) {
    tile<1>(a, i, row_of, j, kLower * j, end_k, take);
  }
}

auto rows_of(const Matrix& matrix) {
  return
      [first = matrix.row(0), stride = matrix.stride()](ptrdiff_t k) { return first + k * stride; };
}

// Divides panel i of `rows` by the transpose of the factor's diagonal block.
HWY_INLINE void substitute(const double (&block)[kPanel][kPanel], const double* reciprocals, int i,
                           int j, int end, Matrix& rows) {
  double* const first = rows.row(i);
  const size_t stride = rows.stride();
  for (; j < end; j += kWidth) {
    DVec solved[kPanel];
    for (int r = 0; r < kPanel; ++r) {
      DVec rest = get(first + r * stride + j);
      for (int k = 0; k < r; ++k) rest = hn::NegMulAdd(all(block[k][r]), solved[k], rest);
      put(solved[r] = hn::Mul(rest, all(reciprocals[r])), first + r * stride + j);
    }
  }
}

HWY_INLINE double dot_of(const double* a, const double* b, int count) {
  DVec even = all(0), odd = even;
  int i = 0;
  for (; i + 2 * kWidth <= count; i += 2 * kWidth) {
    even = hn::MulAdd(get(a + i), get(b + i), even);
    odd = hn::MulAdd(get(a + i + kWidth), get(b + i + kWidth), odd);
  }
  if (i + kWidth <= count) {
    even = hn::MulAdd(get(a + i), get(b + i), even);
    i += kWidth;
  }
  double sum = hn::GetLane(hn::SumOfLanes(kDoubles, hn::Add(even, odd)));
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

HWY_INLINE void scale_and_add(double scale, const double* a, const double* b, int count,
                              double* sum) {
  int i = 0;
  for (; i + kWidth <= count; i += kWidth) {
    put(hn::MulAdd(all(scale), get(a + i), get(b + i)), sum + i);
  }
  for (; i < count; ++i) sum[i] = scale * a[i] + b[i];
}

}  // namespace

double dot_values(const double* a, const double* b, int count) { return dot_of(a, b, count); }

void add_values(double scale, const double* a, const double* b, int count, double* sum) {
  scale_and_add(scale, a, b, count, sum);
}

void combine_panels(const Matrix& weights, const double* const* rows, int first, Matrix& product) {
  for (int i = 0; i < weights.columns(); i += kPanel) {
    panel<false>(
        weights, i, [rows](ptrdiff_t k) { return rows[k]; }, 0, product.columns(), weights.rows(),
        [&](int r, int j, DVec sum) HWY_ATTR {
          if (i + r < weights.columns()) put(sum, product.row(first + i + r) + j);
        });
  }
}

bool factor_panels(Matrix& u, double* reciprocals) {
  const int size = Matrix::pad(u.rows());
  bool definite = true;
  for (int i = 0; i < size; i += kPanel) {
    double diagonal[kPanel], block[kPanel][kPanel] = {};
    for (int r = 0; r < kPanel; ++r) diagonal[r] = u(i + r, i + r);
    panel<false>(u, i, rows_of(u), round_down(i), size, i, [&](int r, int j, DVec sum) HWY_ATTR {
      put(hn::Sub(get(u.row(i + r) + j), sum), u.row(i + r) + j);
    });
    for (int r = 0; r < kPanel; ++r) {
      for (int c = r; c < kPanel; ++c) {
        block[r][c] = u(i + r, i + c);
        for (int k = 0; k < r; ++k) block[r][c] -= block[k][r] * block[k][c];
      }
      if (!(block[r][r] > 0)) {
        definite = false;
        block[r][r] = diagonal[r] > 0 ? diagonal[r] : 1;
      }
      reciprocals[i + r] = 1 / std::sqrt(block[r][r]);
      for (int c = r; c < kPanel; ++c) block[r][c] *= reciprocals[i + r];
    }
    substitute(block, reciprocals + i, i, round_down(i + kPanel), size, u);
    for (int r = 0; r < kPanel; ++r) {
      std::fill(u.row(i + r) + round_down(i), u.row(i + r) + i, 0.0);
      std::copy_n(block[r], kPanel, u.row(i + r) + i);
    }
  }
  return definite;
}

void solve_factored(const Matrix& u, const double* reciprocals, double* x) {
  const int size = u.rows();
  for (int i = 0; i < size; ++i) {
    const double solved = x[i] * reciprocals[i];
    // Whole vectors, which the zeros under the diagonal allow, are loaded as they were stored.
    const int j = round_down(i);
    scale_and_add(-solved, u.row(i) + j, x + j, size - j, x + j);
    x[i] = solved;
  }
  for (int i = size - 1; i >= 0; --i) {
    x[i] = (x[i] - dot_of(u.row(i) + i + 1, x + i + 1, size - i - 1)) * reciprocals[i];
  }
}

// With W the inverse of U', which is lower triangular, the inverse is W'W.
void invert_factored(const Matrix& u, const double* reciprocals, Matrix& w, Matrix& inverse) {
  const int size = Matrix::pad(u.rows());
  for (int i = 0; i < size; i += kPanel) {
    panel<true>(u, i, rows_of(w), 0, i, i,
                [&](int r, int j, DVec sum) HWY_ATTR { put(hn::Neg(sum), w.row(i + r) + j); });
    double block[kPanel][kPanel];
    for (int r = 0; r < kPanel; ++r) {
      std::copy_n(u.row(i + r) + i, kPanel, block[r]);
      // As far as a tile reaches past the diagonal.
      std::fill(w.row(i + r) + i, w.row(i + r) + std::min(size, i + 3 * kWidth + kPanel), 0.0);
      w(i + r, i + r) = 1;
    }
    substitute(block, reciprocals + i, i, 0, i + kPanel, w);
  }
  for (int i = 0; i < size; i += kPanel) {
    panel<true>(w, i, rows_of(w), round_down(i), size, size,
                [&](int r, int j, DVec sum) HWY_ATTR { put(sum, inverse.row(i + r) + j); });
  }
  for (int i = 0; i < size; i += kPanel) {
    for (int j = 0; j < i; ++j) {
      for (int r = 0; r < kPanel; ++r) inverse(i + r, j) = inverse(j, i + r);
    }
    for (int r = 1; r < kPanel; ++r) {
      for (int j = i; j < i + r; ++j) inverse(i + r, j) = inverse(j, i + r);
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(dot_values);
HWY_EXPORT(add_values);
HWY_EXPORT(combine_panels);
HWY_EXPORT(factor_panels);
HWY_EXPORT(solve_factored);
HWY_EXPORT(invert_factored);

void Matrix::resize(int rows, int columns) {
  rows_ = rows;
  columns_ = columns;
  // An odd number of cache lines, so that a column spreads over all the cache's sets.
  stride_ = (pad(columns) / kPadding | 1) * kPadding;
  values_.resize(std::max(values_.size(), size_t(pad(rows)) * stride_));
}

void Matrix::set_zero(int rows, int columns) {
  resize(rows, columns);
  std::fill(row(0), row(pad(rows)), 0.0);
}

void Matrix::set_transposed(const Matrix& other) {
  resize(other.columns(), other.rows());
  for (int first = 0; first < rows_; first += kPadding) {
    for (int j = 0; j < columns_; ++j) {
      for (int i = first; i < first + kPadding; ++i) (*this)(i, j) = other(j, i);
    }
  }
}

double dot(const double* a, const double* b, int count) {
  return HWY_DYNAMIC_DISPATCH(dot_values)(a, b, count);
}

void add_scaled(double scale, const double* values, int count, double* sum) {
  HWY_DYNAMIC_DISPATCH(add_values)(scale, values, sum, count, sum);
}

void multiply(const Matrix& matrix, const double* vector, double* product) {
  for (int i = 0; i < matrix.rows(); ++i) product[i] = dot(matrix.row(i), vector, matrix.columns());
}

double quadratic_form(const Matrix& symmetric, const double* vector) {
  double sum = 0;
  for (int i = 0; i < symmetric.rows(); ++i) {
    const double from_diagonal = dot(symmetric.row(i) + i, vector + i, symmetric.rows() - i);
    sum += vector[i] * (2 * from_diagonal - symmetric(i, i) * vector[i]);
  }
  return sum;
}

void add_upper(double scale, const Matrix& a, const Matrix& b, Matrix& sum) {
  sum.resize(a.rows(), a.rows());
  for (int i = 0; i < a.rows(); ++i) {
    const int j = i / Matrix::kPadding * Matrix::kPadding, count = Matrix::pad(a.rows()) - j;
    HWY_DYNAMIC_DISPATCH(add_values)(scale, a.row(i) + j, b.row(i) + j, count, sum.row(i) + j);
  }
}

void combine_rows(const Matrix& weights, const double* const* rows, int first, Matrix& product) {
  HWY_DYNAMIC_DISPATCH(combine_panels)(weights, rows, first, product);
}

void condition(const double* column, double variance, Matrix& covariance) {
  for (int i = 0; i < covariance.rows(); ++i) {
    add_scaled(-column[i] / variance, column, covariance.columns(), covariance.row(i));
  }
}

bool Cholesky::factor() {
  // Padded with the identity, it needs no care at its edges.
  const int size = upper_.rows(), whole = Matrix::pad(size);
  for (int i = 0; i < whole; ++i) {
    std::fill(upper_.row(i) + (i < size ? size : 0), upper_.row(i) + whole, 0.0);
    if (i >= size) upper_(i, i) = 1;
  }
  reciprocals_.resize(whole);
  return HWY_DYNAMIC_DISPATCH(factor_panels)(upper_, reciprocals_.data());
}

double Cholesky::half_log_determinant() const {
  double sum = 0;
  for (size_t i = 0; i < reciprocals_.size(); i += 4) {
    sum -=
        std::log(reciprocals_[i] * reciprocals_[i + 1] * reciprocals_[i + 2] * reciprocals_[i + 3]);
  }
  return sum;
}

void Cholesky::solve(double* vector) const {
  HWY_DYNAMIC_DISPATCH(solve_factored)(upper_, reciprocals_.data(), vector);
}

void Cholesky::invert(Matrix& inverse) {
  inverse_factor_.resize(upper_.rows(), upper_.rows());
  inverse.resize(upper_.rows(), upper_.rows());
  HWY_DYNAMIC_DISPATCH(invert_factored)(upper_, reciprocals_.data(), inverse_factor_, inverse);
}

}  // namespace otfsod
#endif
