#include "front_end/loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "front_end/loops.cc"
#include <hwy/foreach_target.h>
// Must follow foreach_target.h.
#include "common/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

HWY_INLINE Vec cell_energy(const cfloat* samples, int cell) {
  const float* parts = reinterpret_cast<const float*>(samples);
  Vec sum = splat(0.f);
  for (int i = 0; i < 2 * cell; i += kLanes) {
    const Vec part = load(parts + i);
    sum = hn::MulAdd(part, part, sum);
  }
  return sum;
}

void cell_powers_loop(const cfloat* samples, int cells, int cell, float* powers) {
  const float scale = 1.f / cell;
  int c = 0;
  for (; c + kLanes <= cells; c += kLanes) {
    Vec sums[kLanes];
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) sums[i] = cell_energy(samples + (c + i) * cell, cell);
    store(hn::Mul(splat(scale), totals(sums)), powers + c);
  }
  for (; c < cells; ++c) powers[c] = scale * total(cell_energy(samples + c * cell, cell));
}

void weigh_loop(const cfloat* samples, const float* weights, int count, cfloat* weighed) {
  for (int i = 0; i < count; i += kLanes) {
    store(mul(load(weights + i), load(samples + i)), weighed + i);
  }
}

void norms_loop(const cfloat* samples, int count, float* powers) {
  for (int i = 0; i < count; i += kLanes) {
    store(norm_add(load(samples + i), splat(0.f)), powers + i);
  }
}

float update_means_loop(const float* values, int count, float scale, float limit, float weight,
                        float* means) {
  Vec largest = splat(0.f);
  for (int i = 0; i < count; i += kLanes) {
    const Vec value = hn::Min(hn::Mul(splat(scale), load(values + i)), splat(limit));
    const Vec mean = hn::MulAdd(splat(weight), hn::Sub(value, load(means + i)), load(means + i));
    store(mean, means + i);
    largest = hn::Max(largest, mean);
  }
  return hn::GetLane(hn::MaxOfLanes(kFloats, largest));
}

int first_over_loop(const float* values, int count, float level) {
  int i = 0;
  while (i + kLanes <= count && hn::AllFalse(kFloats, hn::Gt(load(values + i), splat(level)))) {
    i += kLanes;
  }
  while (i < count && !(values[i] > level)) ++i;
  return i;
}

void subtract_loop(cfloat gain, const cfloat* wave, int count, cfloat* samples) {
  for (int i = 0; i < count; i += kLanes) {
    store(mul_add(splat(-gain), load(wave + i), load(samples + i)), samples + i);
  }
}

void correlate_loop(const cfloat* wave, const cfloat* samples, int count, cfloat* result) {
  CVec sum = splat(cfloat{});
  for (int i = 0; i < count; i += kLanes) {
    sum = conj_mul_add(load(wave + i), load(samples + i), sum);
  }
  *result = total(sum);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(cell_powers_loop);
HWY_EXPORT(weigh_loop);
HWY_EXPORT(norms_loop);
HWY_EXPORT(update_means_loop);
HWY_EXPORT(first_over_loop);
HWY_EXPORT(subtract_loop);
HWY_EXPORT(correlate_loop);

void front_end::cell_powers(const cfloat* samples, int cells, int cell, float* powers) {
  HWY_DYNAMIC_DISPATCH(cell_powers_loop)(samples, cells, cell, powers);
}

void front_end::weigh(const cfloat* samples, const float* weights, int count, cfloat* weighed) {
  HWY_DYNAMIC_DISPATCH(weigh_loop)(samples, weights, count, weighed);
}

void front_end::norms(const cfloat* samples, int count, float* powers) {
  HWY_DYNAMIC_DISPATCH(norms_loop)(samples, count, powers);
}

float front_end::update_means(const float* values, int count, float scale, float limit,
                              float weight, float* means) {
  return HWY_DYNAMIC_DISPATCH(update_means_loop)(values, count, scale, limit, weight, means);
}

int front_end::first_over(const float* values, int count, float level) {
  return HWY_DYNAMIC_DISPATCH(first_over_loop)(values, count, level);
}

void front_end::subtract(cfloat gain, const cfloat* wave, int count, cfloat* samples) {
  HWY_DYNAMIC_DISPATCH(subtract_loop)(gain, wave, count, samples);
}

cfloat front_end::correlate(const cfloat* wave, const cfloat* samples, int count) {
  cfloat result;
  HWY_DYNAMIC_DISPATCH(correlate_loop)(wave, samples, count, &result);
  return result;
}

}  // namespace otfsod
#endif
