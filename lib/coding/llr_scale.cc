#include "coding/llr_scale.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/llr_scale.cc"
#include <hwy/foreach_target.h>

#include "coding/llr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The mean of 1 - H(1 / (1 + exp(gain * llr))), by a rational fit that is within 0.02 of it.
float mutual_information(const float* llrs, int count, float gain) {
  Vec sum = splat(0.0f);
  for (int i = 0; i < count; i += kLanes) {
    const Vec llr = limited(hn::Mul(load(llrs + i), splat(gain)), kMaxLlr);
    const Vec square = hn::Mul(llr, llr);
    const Vec odds = hn::Mul(square, hn::MulAdd(square, splat(0.012f), splat(0.18f)));
    sum = hn::Add(sum, hn::Div(odds, hn::Add(odds, splat(1.0f))));
  }
  return total(sum) / float(count);
}

void quantise(const float* llrs, int count, float scale, float limit, int8_t* soft) {
  const hn::Rebind<int8_t, Floats> bytes;
  for (int i = 0; i < count; i += kLanes) {
    const Vec scaled = limited(hn::Mul(load(llrs + i), splat(scale)), limit);
    hn::StoreU(hn::DemoteTo(bytes, hn::NearestInt(scaled)), bytes, soft + i);
  }
}

void expand(const int8_t* soft, int count, float scale, float* llrs) {
  const hn::Rebind<int8_t, Floats> bytes;
  for (int i = 0; i < count; i += kLanes) {
    const auto whole = hn::PromoteTo(hn::RebindToSigned<Floats>(), hn::LoadU(bytes, soft + i));
    store(hn::Mul(hn::ConvertTo(kFloats, whole), splat(scale)), llrs + i);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(mutual_information);
HWY_EXPORT(quantise);
HWY_EXPORT(expand);

// Runs of kMaxLanes LLRs that are looked at: enough for the gain within about 2 %.
constexpr size_t kSampledRuns = 128;

// The search covers gains from 2^-120 to 2^120, and ends within 0.3 %.
constexpr float kFirstStep = 60;
constexpr int kSteps = 15;

}  // namespace

float gain_to_threshold(const float* llrs, size_t count, float rate) {
  float sample[kSampledRuns * kMaxLanes];
  const size_t all_runs = padded(int(count)) / kMaxLanes, runs = std::min(all_runs, kSampledRuns);
  for (size_t i = 0; i < runs; ++i) {
    std::copy_n(llrs + (2 * i + 1) * all_runs / (2 * runs) * kMaxLanes, kMaxLanes,
                sample + i * kMaxLanes);
  }
  const auto information = [&](float gain) {
    return HWY_DYNAMIC_DISPATCH(mutual_information)(sample, int(runs) * kMaxLanes, gain);
  };
  // Taken from the bits that were heard, the rate is r. These codes need r + margin r (1 - r).
  const float heard = information(0x1p120f);
  if (heard <= rate) return 1;
  const float needed = rate * (1 + 0.3f * (1 - rate / heard));
  float octaves = 0, step = kFirstStep;
  for (int i = 0; i < kSteps; ++i, step /= 2) {
    octaves += information(std::exp2(octaves)) < needed ? step : -step;
  }
  return std::exp2(octaves);
}

void quantise_llrs(const float* llrs, int count, float scale, float limit, int8_t* soft) {
  HWY_DYNAMIC_DISPATCH(quantise)(llrs, count, scale, limit, soft);
}

void expand_llrs(const int8_t* soft, int count, float scale, float* llrs) {
  HWY_DYNAMIC_DISPATCH(expand)(soft, count, scale, llrs);
}

}  // namespace otfsod
#endif
