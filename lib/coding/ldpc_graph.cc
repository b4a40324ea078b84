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

constexpr hn::CappedTag<uint8_t, 64> kBits;
constexpr int kBitLanes = hn::MaxLanes(kBits), kCore = LdpcGraph::kCoreRows;

// Sums, by exclusive or, of a codeword's shifted columns.
class RowSum {
 public:
  RowSum(int lifting, uint8_t* bits) : lifting_(lifting), bits_(bits) {}

  // Only a column that has been kept can be added.
  HWY_INLINE void keep(int column) {
    for (const int at : {0, lifting_}) {
      std::memcpy(doubled_[column] + at, bits_ + column * lifting_, lifting_);
    }
  }

  // Adds the row's columns from `first` up to `end`, to the sum or to nothing.
  HWY_INLINE void add(const LdpcGraph::Row& row, int first, int end, bool afresh) {
    for (int z = 0; z < lifting_; z += kVectors * kBitLanes) {
      hn::Vec<decltype(kBits)> sums[kVectors];
      for (int i = 0; i < kVectors; ++i) {
        sums[i] = afresh ? hn::Zero(kBits) : hn::Load(kBits, sum_ + z + i * kBitLanes);
      }
      for (const auto& [column, shift] : row) {
        if (column < first || column >= end) continue;
        const uint8_t* from = doubled_[column] + shift + z;
        for (int i = 0; i < kVectors; ++i) {
          sums[i] = hn::Xor(sums[i], hn::LoadU(kBits, from + i * kBitLanes));
        }
      }
      for (int i = 0; i < kVectors; ++i) hn::Store(sums[i], kBits, sum_ + z + i * kBitLanes);
    }
  }

  // Makes the column, so shifted, equal to the sum.
  HWY_INLINE void solve(int column, int shift) {
    std::rotate_copy(sum_, sum_ + lifting_ - shift, sum_ + lifting_, bits_ + column * lifting_);
  }

  HWY_INLINE bool has_top_bit() const {
    uint8_t any = 0;
    for (int z = 0; z < lifting_; ++z) any |= sum_[z];
    return any >> 7;
  }

 private:
  static constexpr int kVectors = 6;
  static_assert(LdpcGraph::kMaxLifting % (kVectors * kBitLanes) == 0);

  // A column is kept twice over, so that a cyclic shift is an offset.
  HWY_ALIGN uint8_t doubled_[LdpcGraph::kMaxColumns][2 * LdpcGraph::kMaxLifting];
  HWY_ALIGN uint8_t sum_[LdpcGraph::kMaxLifting];
  int lifting_;
  uint8_t* bits_;
};

// The sum of the core's rows leaves only its first parity column. After that, each row has one
// unknown column, its last (Richardson and Urbanke, "Efficient encoding of LDPC codes", 2001).
void encode_parity(const LdpcGraph& graph, uint8_t* bits) {
  const int first_parity = graph.message_columns();
  RowSum sum(graph.lifting(), bits);
  for (int column = 0; column < first_parity; ++column) sum.keep(column);
  int shift = 0;
  for (int row = 0; row < kCore; ++row) {
    sum.add(graph.rows()[row], 0, first_parity, row == 0);
    // Two of the column's three shifts are equal, and cancel.
    for (const auto& edge : graph.rows()[row])
      shift ^= edge.column == first_parity ? edge.shift : 0;
  }
  sum.solve(first_parity, shift % graph.lifting());
  sum.keep(first_parity);

  for (int column = first_parity + 1; column < graph.columns(); ++column) {
    const int index = column - first_parity;
    sum.add(graph.rows()[index < kCore ? index - 1 : index], 0, column, true);
    sum.solve(column, 0);
    if (index < kCore) sum.keep(column);
  }
}

// In both base graphs, row 1 has only the first punctured column, and row 0 has both.
bool solve_punctured(const LdpcGraph& graph, int8_t* soft) {
  const int end = graph.core_columns();
  const auto& rows = graph.rows();
  RowSum sum(graph.lifting(), reinterpret_cast<uint8_t*>(soft));
  for (int column = LdpcGraph::kPuncturedColumns; column < end; ++column) sum.keep(column);
  sum.add(rows[1], LdpcGraph::kPuncturedColumns, end, true);
  sum.solve(0, rows[1][0].shift);
  sum.keep(0);
  sum.add(rows[0], LdpcGraph::kPuncturedColumns, end, true);
  sum.add(rows[0], 0, 1, false);
  sum.solve(1, rows[0][1].shift);
  sum.keep(1);
  for (int row = 2; row < kCore; ++row) {
    sum.add(rows[row], 0, end, true);
    if (sum.has_top_bit()) return false;
  }
  return true;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(encode_parity);
HWY_EXPORT(solve_punctured);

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

bool LdpcGraph::fill_punctured(int8_t* soft) const {
  return HWY_DYNAMIC_DISPATCH(solve_punctured)(*this, soft);
}

}  // namespace otfsod
#endif
