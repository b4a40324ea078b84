#include "common/vector_ops.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "common/vector_ops.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

double sum_energy(const cfloat* samples, size_t count) {
  constexpr size_t kRun = 16 * kLanes;
  const float* values = reinterpret_cast<const float*>(samples);
  double energy = 0;
  size_t i = 0;
  for (; i + kRun <= count; i += kRun) {
    Vec sums[4] = {splat(0.0f), splat(0.0f), splat(0.0f), splat(0.0f)};
    for (size_t j = 0; j < 2 * kRun / kLanes; ++j) {
      const Vec value = load(values + 2 * i + j * kLanes);
      sums[j % 4] = hn::MulAdd(value, value, sums[j % 4]);
    }
    energy += total(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])));
  }
  for (; i < count; ++i) energy += std::norm(cdouble(samples[i]));
  if (energy > 1e-25 && energy < 1e35) return energy;

  // The squares may have left single precision's range.
  energy = 0;
  for (i = 0; i < count; ++i) energy += std::norm(cdouble(samples[i]));
  return energy;
}

void sum_columns(const cfloat* array, int rows, int columns, float* energies) {
  std::fill_n(energies, columns, 0.0f);
  for (int m = 0; m < rows; ++m, array += columns) {
    int n = 0;
    for (; n + kLanes <= columns; n += kLanes) {
      store(norm_add(load(array + n), load(energies + n)), energies + n);
    }
    for (; n < columns; ++n) energies[n] += std::norm(array[n]);
  }
}

void split_samples(const cfloat* samples, int count, float scale, float* re, float* im) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes)
    store(mul(splat(scale), load(samples + i)), re + i, im + i);
  for (; i < count; ++i) {
    re[i] = samples[i].real() * scale;
    im[i] = samples[i].imag() * scale;
  }
}

void join_parts(const float* re, const float* im, int count, cfloat* samples) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) store(load(re + i, im + i), samples + i);
  for (; i < count; ++i) samples[i] = {re[i], im[i]};
}

void multiply_samples(const cfloat* a, const cfloat* b, int count, cfloat* product) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) store(mul(load(a + i), load(b + i)), product + i);
  for (; i < count; ++i) product[i] = a[i] * b[i];
}

void rotate_samples(cfloat* samples, int count, cfloat rotation) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes)
    store(mul(splat(rotation), load(samples + i)), samples + i);
  for (; i < count; ++i) samples[i] *= rotation;
}

// Calls take(i, the tone's values from i on) for each vector.
template <class Take>
HWY_INLINE void walk_tone(cdouble first, double frequency, int count, Take take) {
  cfloat start[kLanes];
  const cdouble turn = phasor(frequency);
  cdouble step = 1;
  for (int i = 0; i < kLanes; ++i, step *= turn) start[i] = cfloat(step);
  const CVec lanes = load(start);
  for (int i = 0; i < count; i += kLanes, first *= step) take(i, mul(splat(cfloat(first)), lanes));
}

void mix_samples(cfloat* samples, int count, double frequency) {
  const int whole = count / kLanes * kLanes;
  walk_tone(1, frequency, whole,
            [&](int i, CVec tone) HWY_ATTR { store(mul(tone, load(samples + i)), samples + i); });
  for (int i = whole; i < count; ++i) samples[i] *= cfloat(phasor(frequency * i));
}

void store_tone(cdouble first, double frequency, int count, float* re, float* im) {
  walk_tone(first, frequency, count,
            [&](int i, CVec tone) HWY_ATTR { store(tone, re + i, im + i); });
}

void scale_values(float* HWY_RESTRICT values, size_t count, float scale, const float* addends) {
  for (size_t i = 0; i < count; ++i) values[i] = scale * values[i] + (addends ? addends[i] : 0);
}

void extrapolate_values(const float* from, const float* mask, size_t count, float share,
                        float* HWY_RESTRICT values) {
  for (size_t i = 0; i < count; ++i) values[i] += share * mask[i] * (values[i] - from[i]);
}

cfloat sum_products(const cfloat* a, const cfloat* b, int count) {
  CVec sums = splat(cfloat());
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) sums = conj_mul_add(load(a + i), load(b + i), sums);
  cfloat sum = total(sums);
  for (; i < count; ++i) sum += std::conj(a[i]) * b[i];
  return sum;
}

Strongest find_strongest(const cfloat* samples, int count) {
  Vec powers = splat(0.0f), places = powers, here = hn::Iota(kFloats, 0);
  int i = 0;
  for (; i + kLanes <= count; i += kLanes, here = hn::Add(here, splat(float(kLanes)))) {
    const Vec power = norm_add(load(samples + i), splat(0.0f));
    places = hn::IfThenElse(hn::Gt(power, powers), here, places);
    powers = hn::Max(power, powers);
  }
  float lane_powers[kLanes], lane_places[kLanes];
  store(powers, lane_powers);
  store(places, lane_places);
  const int lane = std::max_element(lane_powers, lane_powers + kLanes) - lane_powers;
  Strongest best{int(lane_places[lane]), lane_powers[lane]};
  for (; i < count; ++i) {
    if (std::norm(samples[i]) > best.power) best = {i, std::norm(samples[i])};
  }
  return best;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(sum_energy);
HWY_EXPORT(sum_columns);
HWY_EXPORT(sum_products);
HWY_EXPORT(split_samples);
HWY_EXPORT(join_parts);
HWY_EXPORT(rotate_samples);
HWY_EXPORT(mix_samples);
HWY_EXPORT(store_tone);
HWY_EXPORT(scale_values);
HWY_EXPORT(extrapolate_values);
HWY_EXPORT(multiply_samples);
HWY_EXPORT(find_strongest);

double energy_of(const cfloat* samples, size_t count) {
  return HWY_DYNAMIC_DISPATCH(sum_energy)(samples, count);
}

void column_energies(const cfloat* array, int rows, int columns, float* energies) {
  HWY_DYNAMIC_DISPATCH(sum_columns)(array, rows, columns, energies);
}

void split(const cfloat* samples, int count, float scale, float* re, float* im) {
  HWY_DYNAMIC_DISPATCH(split_samples)(samples, count, scale, re, im);
}

void join(const float* re, const float* im, int count, cfloat* samples) {
  HWY_DYNAMIC_DISPATCH(join_parts)(re, im, count, samples);
}

void multiply(const cfloat* a, const cfloat* b, int count, cfloat* product) {
  HWY_DYNAMIC_DISPATCH(multiply_samples)(a, b, count, product);
}

void rotate(cfloat* samples, int count, cfloat rotation) {
  HWY_DYNAMIC_DISPATCH(rotate_samples)(samples, count, rotation);
}

void mix(cfloat* samples, int count, double frequency) {
  HWY_DYNAMIC_DISPATCH(mix_samples)(samples, count, frequency);
}

void tabulate_tone(cdouble first, double frequency, int count, float* re, float* im) {
  HWY_DYNAMIC_DISPATCH(store_tone)(first, frequency, count, re, im);
}

void scale_and_add(cfloat* samples, size_t count, float scale, const cfloat* addends) {
  HWY_DYNAMIC_DISPATCH(scale_values)
  (reinterpret_cast<float*>(samples), 2 * count, scale, reinterpret_cast<const float*>(addends));
}

void extrapolate(const cfloat* from, const cfloat* mask, size_t count, float share,
                 cfloat* samples) {
  HWY_DYNAMIC_DISPATCH(extrapolate_values)
  (reinterpret_cast<const float*>(from), reinterpret_cast<const float*>(mask), 2 * count, share,
   reinterpret_cast<float*>(samples));
}

cfloat inner_product(const cfloat* a, const cfloat* b, int count) {
  return HWY_DYNAMIC_DISPATCH(sum_products)(a, b, count);
}

Strongest strongest(const cfloat* samples, int count) {
  return HWY_DYNAMIC_DISPATCH(find_strongest)(samples, count);
}

}  // namespace otfsod
#endif
