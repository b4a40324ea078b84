#include "coding/layer_plan.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace otfsod {
namespace {

using Rows = std::vector<LdpcGraph::Row>;

// A column of known zeros changes no check. A row keeps two columns all the same.
Rows without_zero_columns(const LdpcGraph& graph, int message_bits) {
  Rows rows = graph.rows();
  for (auto& row : rows) {
    for (size_t i = row.size(); i-- > 0 && row.size() > 2;) {
      const int column = row[i].column;
      if (column * graph.lifting() >= message_bits && column < graph.message_columns()) {
        row.erase(row.begin() + i);
      }
    }
  }
  return rows;
}

// A check tells nothing while two of its bits are unknown, and tells more the fewer bits it has.
// The core comes last, where its checks say whether the block is worth a CRC.
Rows in_layer_order(Rows rows) {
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

LayerPlan::LayerPlan(const LdpcGraph& graph, int message_bits)
    : lifting(graph.lifting()),
      chunks((lifting + kMaxWidth - 1) / kMaxWidth * (kMaxWidth / kChunk)),
      column_stride(chunks * kChunk + (lifting < kMaxWidth ? 2 : 1) * kMaxWidth),
      places(graph.columns()),
      extension_layers(int(graph.rows().size()) - LdpcGraph::kCoreRows),
      resting_shifts(graph.columns()) {
  const Rows rows = in_layer_order(without_zero_columns(graph, message_bits));
  std::vector<int> visits(graph.columns()), where(graph.columns()), vacant;
  for (const auto& row : rows) {
    for (const auto& [column, shift] : row) {
      resting_shifts[column] = shift;
      ++visits[column];
    }
  }
  std::iota(where.begin(), where.end(), 0);
  std::vector<int> shifts = resting_shifts;
  for (const auto& row : rows) {
    degrees.push_back(int(row.size()));
    std::vector<int> next = where;
    for (const auto& edge : row) {
      if (--visits[edge.column] == 0) {
        next[edge.column] = edge.column;
      } else if (vacant.empty()) {
        next[edge.column] = places++;
      } else {
        // The place left last is the most likely to be in the cache.
        next[edge.column] = vacant.back();
        vacant.pop_back();
      }
    }
    for (int z = 0; z < chunks * kChunk; z += kChunk) {
      const auto at = [&](int place, int rotation) {
        return uint16_t(place * column_stride + (z + rotation + lifting) % lifting);
      };
      for (const auto& [column, shift] : row) {
        edges.push_back({at(where[column], shift - shifts[column]),
                         uint16_t(next[column] * column_stride + z)});
        resting_edges.push_back(at(column, shift - resting_shifts[column]));
      }
    }
    for (const auto& [column, shift] : row) {
      if (where[column] != column) vacant.push_back(where[column]);
      shifts[column] = shift;
    }
    where = next;
  }
  if (places * column_stride > UINT16_MAX) throw std::invalid_argument("the graph is too dense");
}

}  // namespace otfsod
