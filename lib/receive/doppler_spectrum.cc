#include "receive/doppler_spectrum.h"

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/doppler_spectrum.cc"
#include <hwy/foreach_target.h>

#include "common/column_energies-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

cfloat sum_columns_across(const cfloat* window, int length, int blocks, const cfloat* twiddles,
                          float* scratch, float* energies, float* peaks) {
  const auto fetch = [=](int n, int m) HWY_ATTR {
    const cfloat* samples = window + size_t(n) * length + m;
    __builtin_prefetch(samples + 2 * kMaxLanes);
    __builtin_prefetch(samples + 5 * kMaxLanes / 2);
    return load(samples);
  };
  return measure_across_blocks<true>(fetch, length, blocks, twiddles, scratch, energies, peaks);
}

// out[m] = the sum over n of step^n * window[n, m]
void sum_one_column(const cfloat* window, int length, int blocks, cfloat step, cfloat* out) {
  std::fill_n(out, length, cfloat());
  for (int n = blocks - 1; n >= 0; --n) {
    const cfloat* block = window + size_t(n) * length;
    int m = 0;
    for (; m + kLanes <= length; m += kLanes)
      store(mul_add(splat(step), load(out + m), load(block + m)), out + m);
    for (; m < length; ++m) out[m] = step * out[m] + block[m];
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(sum_columns_across);
HWY_EXPORT(sum_one_column);

}  // namespace

DopplerSpectrum::DopplerSpectrum(int length, int blocks)
    : length_(length), blocks_(blocks), zak_(length, blocks) {
  if (suits_transform_across(blocks) && length % kMaxLanes == 0) {
    for (int n = 0; n < blocks; ++n) twiddles_.push_back(cfloat(phasor(-double(n) / blocks)));
    scratch_.resize(4 * kMaxLanes * blocks);
  } else {
    grid_.resize(size_t(length) * blocks);
  }
}

void DopplerSpectrum::measure(const cfloat* window, float* energies, float* peaks) {
  cfloat sum = 0;
  if (grid_.empty()) {
    sum = HWY_DYNAMIC_DISPATCH(sum_columns_across)(window, length_, blocks_, twiddles_.data(),
                                                   scratch_.data(), energies, peaks);
  } else {
    zak_.forward(window, grid_.data());
    column_energies(grid_.data(), length_, blocks_, energies);
    std::fill_n(peaks, blocks_, 0.0f);
    for (int m = 0; m < length_; ++m) {
      const cfloat* row = &grid_[size_t(m) * blocks_];
      sum += row[0] * std::sqrt(float(blocks_));
      for (int k = 0; k < blocks_; ++k) {
        peaks[k] =
            std::max(peaks[k], row[k].real() * row[k].real() + row[k].imag() * row[k].imag());
      }
    }
  }
  dc_ = sum / float(length_);
  energies[0] -= std::norm(dc_) * length_ / blocks_;
  peaks[0] = std::pow(std::max(std::sqrt(peaks[0]) - std::abs(dc_) / std::sqrt(blocks_), 0.0), 2);
}

void DopplerSpectrum::column(const cfloat* window, int column, cfloat* out) const {
  const cfloat across(phasor(-double(column) / blocks_));
  HWY_DYNAMIC_DISPATCH(sum_one_column)(window, length_, blocks_, across, out);
  if (column == 0) {
    for (int m = 0; m < length_; ++m) out[m] -= dc_;
  } else {
    mix(out, length_, -double(column) / blocks_ / length_);
  }
}

}  // namespace otfsod
#endif
