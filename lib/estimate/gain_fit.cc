#include "estimate/gain_fit.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

namespace otfsod {
namespace {

using Matrix = Eigen::Map<Eigen::MatrixXcd>;

// The normal equations are summed over this many samples at a time, to bound the memory.
constexpr int kChunk = 256;

// Too few samples leave paths that cannot be told apart. This shares the gain among them.
constexpr double kRidge = 1e-10;

void fill_regressor(const Path& path, const cfloat* sent, int frame_samples, int first, int count,
                    cdouble* regressor) {
  const int start = first - int(path.delay);
  const cdouble step = phasor(path.doppler / frame_samples);
  cdouble rotation = phasor(path.doppler * start / frame_samples);
  for (int i = 0; i < count; ++i, rotation *= step) {
    regressor[i] = start + i < 0 ? 0 : rotation * cdouble(sent[start + i]);
  }
}

}  // namespace

void GainFit::solve(const cfloat* received, const cfloat* sent, int count,
                    std::vector<Path>& paths) {
  for (const Path& path : paths) {
    if (!(path.delay >= 0 && path.delay <= frame_samples_) || std::fmod(path.delay, 1) != 0) {
      throw std::invalid_argument("a delay is not a whole number of samples within the frame");
    }
  }
  // The received samples are the last column, so one product gives both sides of the equations.
  const Eigen::Index size = paths.size(), width = size + 1;
  if (size == 0) return;
  columns_.resize(kChunk * width);
  gram_.assign(width * width, 0);
  Matrix gram(gram_.data(), width, width);
  for (int first = 0; first < count; first += kChunk) {
    const int rows = std::min(kChunk, count - first);
    Matrix columns(columns_.data(), rows, width);
    for (Eigen::Index j = 0; j < size; ++j) {
      fill_regressor(paths[j], sent, frame_samples_, first, rows, &columns(0, j));
    }
    std::copy_n(received + first, rows, &columns(0, size));
    for (Eigen::Index j = 0; j < width; ++j) {
      for (Eigen::Index i = 0; i <= j; ++i) gram(i, j) += columns.col(i).dot(columns.col(j));
    }
  }

  Eigen::Ref<Eigen::MatrixXcd> normal = gram.topLeftCorner(size, size);
  normal.diagonal().array() +=
      kRidge * normal.diagonal().real().maxCoeff() + std::numeric_limits<double>::min();
  auto gains = gram.col(size).head(size);
  Eigen::LLT<Eigen::Ref<Eigen::MatrixXcd>, Eigen::Upper>(normal).solveInPlace(gains);
  for (Eigen::Index j = 0; j < size; ++j) paths[j].gain = gains[j];
}

}  // namespace otfsod
