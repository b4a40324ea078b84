#include "coding/belief_propagation.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <tuple>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/belief_propagation.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

constexpr hn::CappedTag<int8_t, LayerPlan::kMaxWidth> kSoft;
constexpr hn::CappedTag<uint8_t, LayerPlan::kMaxWidth> kSizes;
using Soft = hn::Vec<decltype(kSoft)>;
using Size = hn::Vec<decltype(kSizes)>;
constexpr int kWidth = hn::MaxLanes(kSoft);
constexpr uint8_t kMaxMessage = 60;

HWY_INLINE Size size_of(Soft x) { return hn::BitCast(kSizes, hn::Abs(x)); }
HWY_INLINE auto negative(Soft x) { return hn::Lt(x, hn::Zero(kSoft)); }
HWY_INLINE Soft times_sign(Soft x, Soft sign) {
  return hn::IfThenElse(negative(sign), hn::Neg(x), x);
}

// The size of a [+] b, from the sizes of a and b.
class BoxPlus {
 public:
  explicit BoxPlus(const uint8_t* table) {
#if HWY_TARGET == HWY_SCALAR
    table_ = table;
#else
    table_ = hn::LoadDup128(kSizes, table);
#endif
  }

  HWY_INLINE Size operator()(Size a, Size b) const {
    const Size low = hn::Min(a, b), gap = hn::Sub(hn::Max(a, b), low);
    return hn::SaturatedSub(hn::Add(low, f(hn::SaturatedAdd(a, b))), f(gap));
  }

 private:
  HWY_INLINE Size f(Size x) const {
    const Size index = hn::Min(x, hn::Set(kSizes, 15));
#if HWY_TARGET == HWY_SCALAR
    return hn::Set(kSizes, table_[hn::GetLane(index)]);
  }
  const uint8_t* table_;
#else
    return hn::TableLookupBytes(table_, index);
  }
  Size table_;
#endif
};

HWY_INLINE int wrapped(int index, int lifting) { return index < lifting ? index : index - lifting; }

HWY_INLINE int count_negative(Soft x, int lanes) {
  return int(
      hn::CountTrue(kSoft, hn::And(negative(x), hn::FirstN(kSoft, std::min(lanes, kWidth)))));
}

HWY_INLINE void repeat_start(int8_t* column, int lifting) {
  const Soft start = hn::Load(kSoft, column);
  for (int at = lifting; at < lifting + kWidth; at += lifting)
    hn::StoreU(start, kSoft, column + at);
}

struct Checks {
  Size least;
  Soft to_least, to_others, parity;
};

HWY_INLINE int update_layer(const LayerPlan::Edge* HWY_RESTRICT edges, int degree, int lifting,
                            const BoxPlus& box_plus, bool count, int8_t* HWY_RESTRICT posteriors,
                            int8_t* HWY_RESTRICT messages) {
  Checks all_checks[LdpcGraph::kMaxLifting / kWidth];
  const Size limit = hn::Set(kSizes, kMaxMessage);
  int8_t* slot = messages;
  int at_odds = 0;
  for (int z = 0; z < lifting; z += kWidth) {
    Soft parity = hn::Zero(kSoft);
    const auto input = [&](int e) HWY_ATTR {
      const int8_t* from = posteriors + edges[e].start + wrapped(z + edges[e].rotation, lifting);
      const Soft x = hn::SaturatedSub(hn::LoadU(kSoft, from), hn::Load(kSoft, slot));
      hn::Store(x, kSoft, slot);
      slot += kWidth;
      parity = hn::Xor(parity, x);
      return size_of(x);
    };
    const Size first = input(0), second = input(1);
    Size least = hn::Min(first, second), rest = hn::Max(first, second);
    for (int e = 2; e < degree; ++e) {
      const Size size = input(e);
      rest = box_plus(rest, hn::Max(least, size));
      least = hn::Min(least, size);
    }
    const auto message = [&](Size size) HWY_ATTR {
      return times_sign(hn::BitCast(kSoft, hn::Min(size, limit)), parity);
    };
    all_checks[z / kWidth] = {least, message(rest), message(box_plus(rest, least)), parity};
    if (count) at_odds += count_negative(parity, lifting - z);
  }
  slot = messages;
  for (int z = 0; z < lifting; z += kWidth) {
    const Checks checks = all_checks[z / kWidth];
    for (int e = 0; e < degree; ++e, slot += kWidth) {
      const Soft x = hn::Load(kSoft, slot);
      const auto is_least = hn::RebindMask(kSoft, hn::Eq(size_of(x), checks.least));
      const Soft message = hn::IfThenElse(is_least, checks.to_least, checks.to_others);
      const Soft posterior = hn::SaturatedAdd(x, times_sign(message, x));
      hn::Store(posterior, kSoft, posteriors + edges[e].start + z);
      // Only what a saturated posterior took in may be taken out again.
      hn::Store(hn::Sub(posterior, x), kSoft, slot);
    }
  }
  for (int e = 0; e < degree; ++e) repeat_start(posteriors + edges[e].start, lifting);
  return at_odds;
}

int update_layers(const LayerPlan& plan, const uint8_t* table, int8_t* posteriors,
                  int8_t* messages) {
  const BoxPlus box_plus(table);
  const LayerPlan::Edge* edges = plan.edges.data();
  int at_odds = 0;
  for (const int& degree : plan.degrees) {
    const bool last = &degree == &plan.degrees.back();
    at_odds = update_layer(edges, degree, plan.lifting, box_plus, last, posteriors, messages);
    edges += degree;
    messages += degree * plan.padded_lifting;
  }
  return at_odds;
}

int count_unsatisfied(const LayerPlan& plan, const int8_t* posteriors) {
  const LayerPlan::Edge* edges = plan.edges.data();
  int count = 0;
  for (const int degree : plan.degrees) {
    for (int z = 0; z < plan.lifting; z += kWidth) {
      Soft parity = hn::Zero(kSoft);
      for (int e = 0; e < degree; ++e) {
        const int at = edges[e].start + wrapped(z + edges[e].resting, plan.lifting);
        parity = hn::Xor(parity, hn::LoadU(kSoft, posteriors + at));
      }
      count += count_negative(parity, plan.lifting - z);
    }
    edges += degree;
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
      const Soft rest =
          hn::SaturatedSub(hn::Load(kSoft, posteriors + z), hn::Load(kSoft, channel + z));
      const Soft posterior = hn::SaturatedAdd(rest, hn::Load(kSoft, rotated + z));
      hn::Store(posterior, kSoft, posteriors + z);
      hn::Store(hn::Sub(posterior, rest), kSoft, channel + z);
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

alignas(16) constexpr uint8_t kCorrections[] = {4, 4, 3, 3, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 0};

HWY_EXPORT(update_layers);
HWY_EXPORT(count_unsatisfied);
HWY_EXPORT(replace_channel);
HWY_EXPORT(subtract_channel);

// A check tells nothing while two of its bits are unknown, and tells more the fewer bits it has.
// The core comes last, where its checks say whether the block is worth a CRC.
std::vector<LdpcGraph::Row> in_layer_order(std::vector<LdpcGraph::Row> rows) {
  const auto rank = [](const LdpcGraph::Row& row) {
    return std::pair(row[1].column < LdpcGraph::kPuncturedColumns, row.size());
  };
  const auto sooner = [&](const auto& a, const auto& b) { return rank(a) < rank(b); };
  const auto core = std::rotate(rows.begin(), rows.begin() + LdpcGraph::kCoreRows, rows.end());
  std::stable_sort(rows.begin(), core, sooner);
  std::stable_sort(core, rows.end(), sooner);
  return rows;
}

}  // namespace

LayerPlan::LayerPlan(const LdpcGraph& graph)
    : lifting(graph.lifting()),
      padded_lifting((lifting + kMaxWidth - 1) / kMaxWidth * kMaxWidth),
      column_stride(padded_lifting + 2 * kMaxWidth),
      resting_shifts(graph.columns()) {
  const std::vector<LdpcGraph::Row> rows = in_layer_order(graph.rows());
  for (const auto& row : rows) {
    for (const auto& edge : row) resting_shifts[edge.column] = edge.shift;
  }
  std::vector<int> shifts = resting_shifts;
  for (const auto& row : rows) {
    degrees.push_back(int(row.size()));
    for (const auto& [column, shift] : row) {
      edges.push_back({column * column_stride, (shift - shifts[column] + lifting) % lifting,
                       (shift - resting_shifts[column] + lifting) % lifting});
      shifts[column] = shift;
    }
  }
}

BeliefPropagation::BeliefPropagation(const LayerPlan& plan)
    : plan_(plan),
      posteriors_(plan.resting_shifts.size() * plan.column_stride),
      channel_(posteriors_.size()),
      messages_(plan.edges.size() * plan.padded_lifting) {}

void BeliefPropagation::reset() {
  for (auto* soft : {&posteriors_, &channel_, &messages_})
    std::memset(soft->data(), 0, soft->size());
}

void BeliefPropagation::set_channel(const int8_t* soft) {
  HWY_DYNAMIC_DISPATCH(replace_channel)(plan_, soft, posteriors_.data(), channel_.data());
}

int BeliefPropagation::iterate() {
  return HWY_DYNAMIC_DISPATCH(update_layers)(plan_, kCorrections, posteriors_.data(),
                                             messages_.data());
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
