// What the equalised symbols say: bit likelihoods in Gaussian noise, and their distance from the
// truth.
#include <cstring>

#include "detect/detector.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/demap.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// log(exp(a) + exp(b)), to within 0.025: the Jacobian logarithm, with a quartic for its correction.
constexpr float kLog2 = 0.6931f, kCorrectionSlope = 0.18f;
HWY_INLINE Vec log_sum(Vec a, Vec b) {
  const Vec gap = hn::Abs(hn::Sub(a, b));
  const Vec fade = hn::Max(hn::NegMulAdd(gap, splat(kCorrectionSlope), splat(1.0f)), splat(0.0f));
  const Vec square = hn::Mul(fade, fade);
  return hn::MulAdd(hn::Mul(square, square), splat(kLog2), hn::Max(a, b));
}

template <int kAxisBits>
void write_axis_llrs(const float* values, int count, float variance, int stride, float* out) {
  constexpr int kLevels = 1 << kAxisBits;
  const float unit = Qam(2 * kAxisBits).unit;
  for (int first = 0; first < count; first += kLanes) {
    Vec likelihoods[kLevels];
    for (int j = 0; j < kLevels; ++j) {
      const float level = (kLevels - 1 - 2 * j) * unit;
      likelihoods[j] = hn::Mul(hn::MulSub(load(values + first), splat(2.0f), splat(level)),
                               splat(level / variance));
    }
    for (int bit = 0; bit < kAxisBits; ++bit) {
      Vec sums[2] = {splat(-1e30f), splat(-1e30f)};
      for (int j = 0; j < kLevels; ++j) {
        // Gray code from the top level down, with all but the sign bit inverted.
        const int value = ((j ^ j >> 1) >> (kAxisBits - 1 - bit) & 1) ^ (bit > 0);
        sums[value] = log_sum(sums[value], likelihoods[j]);
      }
      float llrs[kLanes];
      store(hn::Sub(sums[0], sums[1]), llrs);
      for (int i = first; i < std::min(count, first + kLanes); ++i) {
        out[i / 2 * stride + 2 * bit + i % 2] = llrs[i - first];
      }
    }
  }
}

void llrs_of_row(const float* values, int count, float variance, int bits, int stride, float* out) {
  if (bits < stride) std::fill_n(out, count / 2 * stride, 0.0f);
  if (stride == 2) {
    const float scale = 4 * Qam(2).unit / variance;
    for (int i = 0; i < count; ++i) out[i] = values[i] * scale;
  } else if (bits == 2) {
    write_axis_llrs<1>(values, count, variance, stride, out);
  } else if (bits == 4) {
    write_axis_llrs<2>(values, count, variance, stride, out);
  } else {
    write_axis_llrs<3>(values, count, variance, stride, out);
  }
}

float squared_distance(const cfloat* a, const cfloat* b, int count) {
  Vec sums = splat(0.0f);
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) sums = norm_add(sub(load(a + i), load(b + i)), sums);
  float sum = total(sums);
  for (; i < count; ++i) sum += std::norm(a[i] - b[i]);
  return sum;
}

void order_rows(Detection& state) {
  const int width = state.rake.width, blocks = state.rake.shape.blocks;
  find_places(state.transform);
  const int* places = state.transform.places.data();
  cfloat* pairs = state.transform.in.data();
  for (int m = 0; m < state.rake.shape.data_rows(); ++m) {
    const float* re = state.symbols(m);
    for (int n = 0; n < width; n += kLanes) store(load(re + n, re + width + n), pairs + n);
    cfloat* symbols = &state.all_symbols[size_t(m) * width];
    if (state.rake.in_doppler) {
      std::copy_n(pairs, width, symbols);
      continue;
    }
#pragma GCC unroll 8
    for (int n = 0; n < blocks; ++n) std::memcpy(symbols + n, pairs + places[n], sizeof(cfloat));
    std::fill(symbols + blocks, symbols + width, cfloat());
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(llrs_of_row);
HWY_EXPORT(squared_distance);
HWY_EXPORT(order_rows);

void order_symbols(Detection& state) { HWY_DYNAMIC_DISPATCH(order_rows)(state); }

double Detector::error_power(const cfloat* sent) const {
  const int blocks = shape().blocks;
  double sum = 0;
  for (int m = 0; m < shape().data_rows(); ++m, sent += blocks) {
    const cfloat* symbols = &state_.all_symbols[size_t(m) * state_.rake.width];
    sum += HWY_DYNAMIC_DISPATCH(squared_distance)(symbols, sent, blocks);
  }
  return sum / (shape().data_rows() * blocks);
}

void Detector::write_llrs(float* out) const {
  const int blocks = shape().blocks;
  for (int m = 0; m < shape().data_rows(); ++m, out += size_t(blocks) * bits_) {
    const cfloat* symbols = &state_.all_symbols[size_t(m) * state_.rake.width];
    HWY_DYNAMIC_DISPATCH(llrs_of_row)
    (reinterpret_cast<const float*>(symbols), 2 * blocks, state_.symbol_var[m], state_.row_bits[m],
     bits_, out);
  }
}

}  // namespace otfsod
#endif
