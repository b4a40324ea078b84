// Real matrices of up to a few hundred rows, for fits and filters that run on every frame.
//
// Eigen's are compiled for one instruction set, and allocate. benchmarks/cholesky.cc compares them.
#pragma once

#include "common/types.h"

namespace otfsod {

// Row-major, with rows and columns padded to whole vectors. Its storage only ever grows.
class Matrix {
 public:
  static constexpr int kPadding = kMaxLanes / 2;
  static constexpr int pad(int count) { return (count + kPadding - 1) / kPadding * kPadding; }

  // The elements are left as they happen to be.
  void resize(int rows, int columns);
  void set_zero(int rows, int columns);

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  int stride() const { return stride_; }
  double* row(int i) { return values_.data() + size_t(i) * stride_; }
  const double* row(int i) const { return values_.data() + size_t(i) * stride_; }
  double& operator()(int i, int j) { return row(i)[j]; }
  double operator()(int i, int j) const { return row(i)[j]; }

  void set_transposed(const Matrix& other);

 private:
  int rows_ = 0, columns_ = 0, stride_ = 0;
  Buffer<double> values_;
};

double dot(const double* a, const double* b, int count);

// sum += scale * values
void add_scaled(double scale, const double* values, int count, double* sum);

// product = matrix * vector
void multiply(const Matrix& matrix, const double* vector, double* product);

// vector' * symmetric * vector, from the upper triangle.
double quadratic_form(const Matrix& symmetric, const double* vector);

// sum = scale * a + b, in the upper triangle.
void add_upper(double scale, const Matrix& a, const Matrix& b, Matrix& sum);

// Row `first` + i of `product` becomes the sum over k of weights(k, i) * rows[k]. The rows are as
// long as the product's, padding and all.
void combine_rows(const Matrix& weights, const double* const* rows, int first, Matrix& product);

// What a Gaussian's covariance becomes once the direction that gave `column` is known:
// covariance -= column column' / variance.
void condition(const double* column, double variance, Matrix& covariance);

// A symmetric positive definite matrix as U'U, with U upper triangular.
class Cholesky {
 public:
  // Fill its upper triangle, then factor() it in place.
  Matrix& matrix() { return upper_; }

  // False if the matrix is not definite. The factor is then that of one with a greater diagonal.
  bool factor();

  double half_log_determinant() const;
  void solve(double* vector) const;
  void invert(Matrix& inverse);

 private:
  Matrix upper_, inverse_factor_;
  Buffer<double> reciprocals_;  // of U's diagonal
};

}  // namespace otfsod
