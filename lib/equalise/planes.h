#pragma once

#include <algorithm>

#include "common/types.h"

namespace otfsod {

// Symbols that share one set of filter taps, one gain and one noise variance.
constexpr int kRunSymbols = 64;

// A signal as the vector units want it: for each sampling phase, an array of real parts and one of
// imaginary parts, with a value for each symbol. Zeros lie before and after each array.
class Planes {
 public:
  static constexpr int kMargin = 2 * kRunSymbols + kMaxLanes;

  explicit Planes(int phases, int runs = 0) : phases_(phases) { resize(runs); }

  // Keeps the values, and fills up with zeros.
  void resize(int runs) {
    if (runs * kRunSymbols + 2 * kMargin > stride_) {
      const int stride = (runs + kSpareRuns) * kRunSymbols + 2 * kMargin;
      Buffer<float> values(size_t(2 * phases_) * stride);
      for (int i = 0; i < 2 * phases_ && runs_ > 0; ++i) {
        std::copy_n(array(i), length(), &values[size_t(i) * stride + kMargin]);
      }
      values_.swap(values);
      stride_ = stride;
    }
    for (int i = 0; i < 2 * phases_ && runs < runs_; ++i) {
      std::fill(array(i) + runs * kRunSymbols, array(i) + length(), 0.0f);
    }
    runs_ = runs;
  }

  float* re(int phase = 0) { return array(2 * phase); }
  const float* re(int phase = 0) const { return const_cast<Planes*>(this)->re(phase); }
  int stride() const { return stride_; }  // from a real part to its imaginary part
  cfloat get(int phase, int i) const { return {re(phase)[i], re(phase)[stride_ + i]}; }

  int phases() const { return phases_; }
  int runs() const { return runs_; }
  int length() const { return runs_ * kRunSymbols; }

 private:
  static constexpr int kSpareRuns = 4;  // so that drifting paths seldom make it grow

  float* array(int i) { return &values_[size_t(i) * stride_ + kMargin]; }

  int phases_, runs_ = 0, stride_ = 0;
  Buffer<float> values_;
};

constexpr int runs_for(int symbols) { return (symbols + kRunSymbols - 1) / kRunSymbols; }

}  // namespace otfsod
