#include "coding/ldpc_graph.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/ldpc_graph.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// The sum of the core's rows leaves only its first parity column. After that, each row has one
// unknown column, its last (Richardson and Urbanke, "Efficient encoding of LDPC codes", 2001).
void encode_parity(const LdpcGraph& graph, uint8_t* bits) {
  constexpr hn::CappedTag<uint8_t, 64> kBits;
  constexpr int kWidth = hn::MaxLanes(kBits), kCore = LdpcGraph::kCoreRows;
  const int lifting = graph.lifting(), first_parity = graph.message_columns();

  // A column is kept twice over, so that a cyclic shift is an offset.
  HWY_ALIGN uint8_t doubled[LdpcGraph::kMaxColumns][2 * LdpcGraph::kMaxLifting + 64];
  HWY_ALIGN uint8_t sum[LdpcGraph::kMaxLifting];
  const auto keep = [&](int column) {
    for (const int at : {0, lifting}) {
      std::memcpy(doubled[column] + at, bits + column * lifting, lifting);
    }
  };
  const auto add = [&](const LdpcGraph::Row& row, int unknown) HWY_ATTR {
    for (int z = 0; z < lifting; z += kWidth) {
      auto parity = hn::Load(kBits, sum + z);
      for (auto edge = row.begin(); edge != row.end() && edge->column < unknown; ++edge) {
        parity = hn::Xor(parity, hn::LoadU(kBits, doubled[edge->column] + edge->shift + z));
      }
      hn::Store(parity, kBits, sum + z);
    }
  };

  for (int column = 0; column < first_parity; ++column) keep(column);
  std::memset(sum, 0, sizeof sum);
  int shift = 0;
  for (int row = 0; row < kCore; ++row) {
    add(graph.rows()[row], first_parity);
    // Two of the column's three shifts are equal, and cancel.
    for (const auto& edge : graph.rows()[row])
      shift ^= edge.column == first_parity ? edge.shift : 0;
  }
  shift %= lifting;
  std::rotate_copy(sum, sum + lifting - shift, sum + lifting, bits + first_parity * lifting);
  keep(first_parity);

  for (int column = first_parity + 1; column < graph.columns(); ++column) {
    const int index = column - first_parity;
    std::memset(sum, 0, sizeof sum);
    add(graph.rows()[index < kCore ? index - 1 : index], column);
    std::memcpy(bits + column * lifting, sum, lifting);
    if (index < kCore) keep(column);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(encode_parity);

LdpcGraph::LdpcGraph(const std::vector<std::array<int, 3>>& entries, int lifting)
    : lifting_(lifting) {
  const auto require = [](bool condition) {
    if (!condition) throw std::invalid_argument("this is not a lifted base graph of 5G NR");
  };
  require(lifting >= 2 && lifting <= kMaxLifting);
  for (const auto& [row, column, shift] : entries) {
    if (row == int(rows_.size())) rows_.emplace_back();
    require(row >= 0 && row + 1 == int(rows_.size()) && shift >= 0);
    require(column > (rows_.back().empty() ? -1 : rows_.back().back().column));
    rows_.back().push_back({column, shift % lifting});
  }
  require(rows_.size() >= kCoreRows && rows_.back().back().column < kMaxColumns);
  require(message_columns() > kPuncturedColumns);
  for (const Row& row : rows_) {
    require(row.size() >= 3 && row.size() <= kMaxDegree && row.back().column < columns());
  }
}

void LdpcGraph::encode(uint8_t* bits) const { HWY_DYNAMIC_DISPATCH(encode_parity)(*this, bits); }

}  // namespace otfsod
#endif
