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
  // Adding this leaves the rounded value in the float's lowest bits.
  const Vec rounding = splat(0x1.8p23f);
  const hn::Rebind<uint8_t, Floats> bytes;
  for (int i = 0; i < count; i += kLanes) {
    const Vec scaled = limited(hn::Mul(load(llrs + i), splat(scale)), limit);
    const auto word = hn::BitCast(hn::RebindToUnsigned<Floats>(), hn::Add(scaled, rounding));
    hn::StoreU(hn::TruncateTo(bytes, word), bytes, reinterpret_cast<uint8_t*>(soft + i));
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

// At their thresholds, the codes of rate r need about r + kMargin * r * (1 - r) of each bit sent.
constexpr float kMargin = 0.3f;

// The search covers gains within this many octaves of 1, and ends within 0.3 %.
constexpr float kOctaves = 120;
constexpr int kBisections = 15;

}  // namespace

LlrSample::LlrSample(const float* llrs, size_t count, float rate) {
  const size_t all_runs = padded(int(count)) / kMaxLanes, runs = std::min(all_runs, kRuns);
  for (size_t i = 0; i < runs; ++i) {
    const size_t run = (2 * i + 1) * all_runs / (2 * runs);
    std::copy_n(llrs + run * kMaxLanes, kMaxLanes, llrs_ + i * kMaxLanes);
  }
  count_ = int(runs) * kMaxLanes;
  const float heard = strength(std::exp2(kOctaves));
  enough_heard_ = heard > rate;
  if (enough_heard_) needed_ = rate * (1 + kMargin * (1 - rate / heard));
}

float LlrSample::strength(float gain) const {
  return HWY_DYNAMIC_DISPATCH(mutual_information)(llrs_, count_, gain) / needed_;
}

float LlrSample::gain_to_threshold() const {
  if (!enough_heard_) return 1;
  float octaves = 0, step = kOctaves / 2;
  for (int i = 0; i < kBisections; ++i, step /= 2) {
    octaves += strength(std::exp2(octaves)) < 1 ? step : -step;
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
