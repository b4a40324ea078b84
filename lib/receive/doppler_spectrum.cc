#include "receive/doppler_spectrum.h"

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/doppler_spectrum.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Radix 2, decimated in frequency. Leaves the energies in bit-reversed order, and returns the sum
// of column 0.
cfloat sum_columns_across(const cfloat* window, int length, int blocks, const cfloat* twiddles,
                          float* scratch, float* energies) {
  CVec* values = reinterpret_cast<CVec*>(scratch);
  Vec* sums = reinterpret_cast<Vec*>(values + blocks);
  std::fill_n(sums, blocks, splat(0.0f));
  CVec dc = splat(cfloat());
  for (int m = 0; m < length; m += kLanes) {
    for (int n = 0; n < blocks / 2; ++n) {
      const cfloat *early = window + size_t(n) * length + m,
                   *late = early + size_t(blocks / 2) * length;
      for (const cfloat* row : {early, late}) {
        __builtin_prefetch(row + 2 * kMaxLanes);
        __builtin_prefetch(row + 5 * kMaxLanes / 2);
      }
      const CVec a = load(early), b = load(late);
      values[n] = add(a, b);
      values[n + blocks / 2] = mul(splat(twiddles[n]), sub(a, b));
    }
    for (int half = blocks / 4, stride = 2; half > 2; half /= 2, stride *= 2) {
      for (int i = 0; i < half; ++i) {
        const CVec twiddle = splat(twiddles[i * stride]);
        for (CVec* pair = values + i; pair < values + blocks; pair += 2 * half) {
          const CVec a = pair[0], b = pair[half];
          pair[0] = add(a, b);
          pair[half] = mul(twiddle, sub(a, b));
        }
      }
    }
    for (int n = 0; n < blocks; n += 4) {
      const CVec* v = values + n;
      const CVec a = add(v[0], v[2]), b = add(v[1], v[3]), c = sub(v[0], v[2]), d = sub(v[1], v[3]);
      const CVec out[4] = {add(a, b),
                           sub(a, b),
                           {hn::Add(c.re, d.im), hn::Sub(c.im, d.re)},
                           {hn::Sub(c.re, d.im), hn::Add(c.im, d.re)}};
      if (n == 0) dc = add(dc, out[0]);
      for (int i = 0; i < 4; ++i) sums[n + i] = norm_add(out[i], sums[n + i]);
    }
  }
  for (int n = 0; n < blocks; ++n) energies[n] = total(sums[n]) / blocks;
  return total(dc);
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

constexpr int kFewestBlocks = 8;

}  // namespace

DopplerSpectrum::DopplerSpectrum(int length, int blocks)
    : length_(length), blocks_(blocks), zak_(length, blocks) {
  if (blocks >= kFewestBlocks && (blocks & (blocks - 1)) == 0 && length % kMaxLanes == 0) {
    for (int n = 0; n < blocks / 2; ++n) twiddles_.push_back(cfloat(phasor(-double(n) / blocks)));
    scratch_.resize(3 * kMaxLanes * blocks);
  } else {
    grid_.resize(size_t(length) * blocks);
  }
}

void DopplerSpectrum::measure(const cfloat* window, float* energies) {
  cfloat sum = 0;
  if (grid_.empty()) {
    sum = HWY_DYNAMIC_DISPATCH(sum_columns_across)(window, length_, blocks_, twiddles_.data(),
                                                   scratch_.data(), energies);
    for (int n = 0, reversed = 0; n < blocks_; ++n) {
      if (n < reversed) std::swap(energies[n], energies[reversed]);
      for (int bit = blocks_ / 2; bit && !((reversed ^= bit) & bit);) bit /= 2;
    }
  } else {
    zak_.forward(window, grid_.data());
    column_energies(grid_.data(), length_, blocks_, energies);
    for (int m = 0; m < length_; ++m) sum += grid_[size_t(m) * blocks_] * std::sqrt(float(blocks_));
  }
  dc_ = sum / float(length_);
  energies[0] -= std::norm(dc_) * length_ / blocks_;
}

void DopplerSpectrum::column(const cfloat* window, int column, cfloat* out) const {
  const cfloat across(phasor(-double(column) / blocks_));
  HWY_DYNAMIC_DISPATCH(sum_one_column)(window, length_, blocks_, across, out);
  const cdouble step = phasor(-double(column) / blocks_ / length_);
  cdouble rotation = 1;
  for (int m = 0; m < length_; ++m, rotation *= step) {
    out[m] = column ? out[m] * cfloat(rotation) : out[m] - dc_;
  }
}

}  // namespace otfsod
#endif
