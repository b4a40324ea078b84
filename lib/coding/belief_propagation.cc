#include "coding/belief_propagation.h"

#include <algorithm>
#include <cstring>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/belief_propagation.cc"
#include <hwy/foreach_target.h>

#include "coding/check_rules-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The vectors of checks whose state fits in the registers.
constexpr int kGroup = kWidth == 64 ? 6 : 4;

// Above this the approximate rule is as good as the exact one.
constexpr int kMaxExactDegree = 10;

HWY_ALIGN constexpr int8_t kNoMessages[kGroup * kWidth] = {};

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
  int degree, sends, lifting;
  int8_t *posteriors, *messages;
  bool has_messages, exact, counts;
};

// Updates a group of checks from z on. Returns those whose inputs were at odds, if the layer
// counts.
template <int kCount, bool kExact>
HWY_NOINLINE int update_group(const Layer& layer, int z) {
  if constexpr (kCount > 1) {
    if (z + (kCount - 1) * kWidth >= layer.lifting)
      return update_group<kCount - 1, kExact>(layer, z);
  }
  HWY_ALIGN int8_t inputs[LdpcGraph::kMaxDegree * kCount * kWidth];
  int8_t* messages = layer.messages + z * layer.degree;
  const CheckGroup<kCount> group{layer.edges + z / LayerPlan::kChunk * layer.degree,
                                 layer.degree,
                                 layer.sends,
                                 layer.posteriors + z % LayerPlan::kChunk,
                                 inputs,
                                 messages,
                                 layer.has_messages ? messages : kNoMessages,
                                 layer.has_messages ? kCount * kWidth : 0};
  Soft parity[kCount];
  kExact ? exact_rule(group, parity) : approximate_rule(group, parity);
  int at_odds = 0;
  if (layer.counts) {
    OTFSOD_UNROLLED
    for (int i = 0; i < kCount; ++i)
      at_odds += count_negative(parity[i], layer.lifting - z - i * kWidth);
  }
  return at_odds;
}

int update_layers(const LayerPlan& plan, bool exact, bool has_messages, bool last,
                  int8_t* posteriors, int8_t* messages) {
  Layer layer{plan.edges.data(), 0,     0,    plan.lifting, posteriors, messages,
              has_messages,      false, false};
  int at_odds = 0;
  for (const int& degree : plan.degrees) {
    layer.degree = degree;
    const bool in_extension = &degree - plan.degrees.data() < plan.extension_layers;
    layer.sends = degree - (in_extension && has_messages && !last);
    layer.exact = exact && degree <= kMaxExactDegree;
    layer.counts = &degree == &plan.degrees.back();
    for (int z = 0; z < plan.lifting; z += kGroup * kWidth)
      at_odds += layer.exact ? update_group<kGroup, true>(layer, z)
                             : update_group<kGroup, false>(layer, z);
    for (int e = 0; e < layer.sends; ++e)
      repeat_start(posteriors + layer.edges[e].to, plan.lifting);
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
HWY_EXPORT(subtract_channel);

}  // namespace

BeliefPropagation::BeliefPropagation(const LayerPlan& plan, bool exact)
    : plan_(plan),
      exact_(exact),
      posteriors_(plan.places * plan.column_stride),
      channel_(plan.resting_shifts.size() * plan.column_stride),
      messages_(plan.edges.size() * LayerPlan::kChunk) {}

void BeliefPropagation::reset() {
  std::memset(posteriors_.data(), 0, channel_.size());
  std::memset(channel_.data(), 0, channel_.size());
  has_messages_ = false;
}

void BeliefPropagation::set_channel(const int8_t* soft) {
  HWY_DYNAMIC_DISPATCH(replace_channel)(plan_, soft, posteriors_.data(), channel_.data());
}

int BeliefPropagation::iterate(bool last) {
  return HWY_DYNAMIC_DISPATCH(update_layers)(plan_, exact_, std::exchange(has_messages_, true),
                                             last, posteriors_.data(), messages_.data());
}

int BeliefPropagation::unsatisfied() const {
  return HWY_DYNAMIC_DISPATCH(count_unsatisfied)(plan_, posteriors_.data());
}

void BeliefPropagation::posteriors(int columns, int8_t* soft) const {
  for (int column = 0; column < columns; ++column) {
    const int8_t* start = posteriors_.data() + column * plan_.column_stride;
    const int8_t* end = start + plan_.lifting;
    soft = std::rotate_copy(start, end - plan_.resting_shifts[column], end, soft);
  }
}

void BeliefPropagation::extrinsic(int8_t* soft) const {
  HWY_DYNAMIC_DISPATCH(subtract_channel)(plan_, posteriors_.data(), channel_.data(), soft);
}

}  // namespace otfsod
#endif
