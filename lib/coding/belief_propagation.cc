#include "coding/belief_propagation.h"

#include <algorithm>
#include <array>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/belief_propagation.cc"
#include <hwy/foreach_target.h>

#include "coding/check_rules-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The vectors of checks that go side by side. With more, their state leaves the registers.
constexpr int kExactGroup = kWidth == 64 ? 6 : 4, kApproximateGroup = 2;

// Of every row but the core of base graph 1, whose checks have up to 19 bits.
constexpr int kMaxSparseDegree = 10;

HWY_ALIGN constexpr int8_t kNoMessages[LdpcGraph::kMaxDegree * kExactGroup * kWidth] = {};

HWY_INLINE int count_negative(Soft x, int lanes) {
  const auto wanted = hn::FirstN(kSoft, std::min(lanes, kWidth));
  return int(hn::CountTrue(kSoft, hn::And(hn::Lt(x, hn::Zero(kSoft)), wanted)));
}

HWY_INLINE void repeat_start(int8_t* column, int lifting) {
  constexpr int kLength = std::max(kWidth, LayerPlan::kChunk);
  if (HWY_LIKELY(lifting >= kLength)) {
    for (int i = 0; i < kLength; i += kWidth) {
      hn::StoreU(hn::Load(kSoft, column + i), kSoft, column + lifting + i);
    }
    return;
  }
  for (int i = 0; i < kLength; i += std::min(kWidth, lifting)) {
    hn::StoreU(hn::LoadU(kSoft, column + i), kSoft, column + lifting + i);
  }
}

struct Layer {
  const LayerPlan::Edge* edges;
  int degree, lifting;
  int8_t *posteriors, *messages;
  bool has_messages, skips_last_bit, counts;
};

// Updates the checks from z on, kCount vectors at a time. Returns those whose inputs were at odds,
// if the layer counts. kDegree is the layer's, or 0 for any.
template <int kCount, bool kExact, int kDegree = 0>
HWY_NOINLINE int update_checks(const Layer& given, unsigned z) {
  const Layer layer = given;  // which stores of bytes cannot alias
  const int degree = kDegree ? kDegree : layer.degree;
  HWY_ALIGN int8_t inputs[LdpcGraph::kMaxDegree * kCount * kWidth];
  int at_odds = 0;
  for (; int(z) + (kCount - 1) * kWidth < layer.lifting; z += kCount * kWidth) {
    int8_t* messages = layer.messages + z * degree;
    const CheckGroup<kCount> group{
        layer.edges + z / LayerPlan::kChunk * degree, degree, degree - layer.skips_last_bit,
        layer.posteriors + z % LayerPlan::kChunk,     inputs, messages,
        layer.has_messages ? messages : kNoMessages};
    Soft parity[kCount];
    kExact ? exact_rule(group, parity) : approximate_rule(group, parity);
    if (HWY_UNLIKELY(layer.counts)) {
      OTFSOD_UNROLLED
      for (int i = 0; i < kCount; ++i)
        at_odds += count_negative(parity[i], layer.lifting - int(z) - i * kWidth);
    }
  }
  if constexpr (kCount > 1) {
    if (int(z) < layer.lifting) return at_odds + update_checks<kCount - 1, kExact>(given, z);
  }
  for (int e = 0; e < degree - layer.skips_last_bit; ++e) {
    repeat_start(layer.posteriors + layer.edges[e].to, layer.lifting);
  }
  return at_odds;
}

// Compiled for one degree, the approximate rule is about 5 % faster on sparse checks.
template <int... kDegrees>
constexpr auto approximate_updates(std::integer_sequence<int, kDegrees...>) {
  return std::array{
      update_checks<kApproximateGroup, false,
                    (kDegrees >= 3 && kDegrees <= kMaxSparseDegree ? kDegrees : 0)>...};
}

int update_layers(const LayerPlan& plan, bool exact, bool has_messages, bool last,
                  int8_t* posteriors, int8_t* messages) {
  static constexpr auto kApproximateByDegree =
      approximate_updates(std::make_integer_sequence<int, LdpcGraph::kMaxDegree + 1>());
  Layer layer{plan.edges.data(), 0, plan.lifting, posteriors, messages, has_messages, false, false};
  int at_odds = 0;
  for (const int& degree : plan.degrees) {
    layer.degree = degree;
    const bool in_extension = &degree - plan.degrees.data() < plan.extension_layers;
    layer.skips_last_bit = in_extension && has_messages && !last;
    layer.counts = &degree == &plan.degrees.back();
    // On a dense check the approximate rule is as good as the exact one.
    at_odds += exact && degree <= kMaxSparseDegree ? update_checks<kExactGroup, true>(layer, 0)
                                                   : kApproximateByDegree[degree](layer, 0);
    layer.edges += degree * plan.chunks;
    layer.messages += degree * plan.chunks * LayerPlan::kChunk;
  }
  return at_odds;
}

int count_unsatisfied(const LayerPlan& plan, const int8_t* posteriors) {
  const uint16_t* layer = plan.resting_edges.data();
  int count = 0;
  for (const int degree : plan.degrees) {
    for (int z = 0; z < plan.lifting; z += kWidth) {
      const uint16_t* from = layer + z / LayerPlan::kChunk * degree;
      Soft parity = hn::Zero(kSoft);
      for (int e = 0; e < degree; ++e) {
        parity = hn::Xor(parity, hn::LoadU(kSoft, posteriors + from[e] + z % LayerPlan::kChunk));
      }
      count += count_negative(parity, plan.lifting - z);
    }
    layer += degree * plan.chunks;
  }
  return count;
}

void replace_channel(const LayerPlan& plan, const int8_t* soft, int8_t* posteriors,
                     int8_t* channel) {
  const int lifting = plan.lifting;
  HWY_ALIGN int8_t rotated[LdpcGraph::kMaxLifting] = {};
  for (const int shift : plan.resting_shifts) {
    std::rotate_copy(soft, soft + shift, soft + lifting, rotated);
    for (int z = 0; z < lifting; z += kWidth) {
      Soft posterior = hn::Load(kSoft, posteriors + z), term = hn::Load(kSoft, channel + z);
      replace_term(posterior, term, hn::Load(kSoft, rotated + z));
      hn::Store(posterior, kSoft, posteriors + z);
      hn::Store(term, kSoft, channel + z);
    }
    repeat_start(posteriors, lifting);
    soft += lifting;
    posteriors += plan.column_stride;
    channel += plan.column_stride;
  }
}

void start_from_channel(const LayerPlan& plan, const int8_t* soft, int8_t* posteriors,
                        int8_t* channel) {
  const int lifting = plan.lifting;
  for (const int shift : plan.resting_shifts) {
    std::rotate_copy(soft, soft + shift, soft + lifting, channel);
    for (int z = 0; z < lifting; z += kWidth) {
      hn::Store(hn::Load(kSoft, channel + z), kSoft, posteriors + z);
    }
    repeat_start(posteriors, lifting);
    soft += lifting;
    posteriors += plan.column_stride;
    channel += plan.column_stride;
  }
}

void subtract_channel(const LayerPlan& plan, const int8_t* posteriors, const int8_t* channel,
                      int8_t* soft) {
  const int lifting = plan.lifting;
  HWY_ALIGN int8_t rest[LdpcGraph::kMaxLifting];
  for (const int shift : plan.resting_shifts) {
    for (int z = 0; z < lifting; z += kWidth) {
      hn::Store(hn::SaturatedSub(hn::Load(kSoft, posteriors + z), hn::Load(kSoft, channel + z)),
                kSoft, rest + z);
    }
    soft = std::rotate_copy(rest, rest + lifting - shift, rest + lifting, soft);
    posteriors += plan.column_stride;
    channel += plan.column_stride;
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(update_layers);
HWY_EXPORT(count_unsatisfied);
HWY_EXPORT(replace_channel);
HWY_EXPORT(start_from_channel);
HWY_EXPORT(subtract_channel);

}  // namespace

BeliefPropagation::BeliefPropagation(const LayerPlan& plan, bool exact)
    : plan_(plan),
      exact_(exact),
      posteriors_(plan.places * plan.column_stride),
      channel_(plan.resting_shifts.size() * plan.column_stride),
      messages_(plan.edges.size() * LayerPlan::kChunk) {}

void BeliefPropagation::set_channel(const int8_t* soft) {
  const auto set = has_messages_ ? HWY_DYNAMIC_DISPATCH(replace_channel)
                                 : HWY_DYNAMIC_DISPATCH(start_from_channel);
  set(plan_, soft, posteriors_.data(), channel_.data());
}

int BeliefPropagation::iterate(bool last) {
  return HWY_DYNAMIC_DISPATCH(update_layers)(plan_, exact_, std::exchange(has_messages_, true),
                                             last, posteriors_.data(), messages_.data());
}

int BeliefPropagation::unsatisfied() const {
  return HWY_DYNAMIC_DISPATCH(count_unsatisfied)(plan_, posteriors_.data());
}

void BeliefPropagation::posteriors(int columns, int8_t* soft) const {
  if (!has_messages_) return void(std::fill_n(soft, columns * plan_.lifting, 0));
  for (int column = 0; column < columns; ++column) {
    const int8_t* start = posteriors_.data() + column * plan_.column_stride;
    const int8_t* end = start + plan_.lifting;
    soft = std::rotate_copy(start, end - plan_.resting_shifts[column], end, soft);
  }
}

void BeliefPropagation::extrinsic(int8_t* soft) const {
  if (!has_messages_) return posteriors(int(plan_.resting_shifts.size()), soft);
  HWY_DYNAMIC_DISPATCH(subtract_channel)(plan_, posteriors_.data(), channel_.data(), soft);
}

}  // namespace otfsod
#endif
