// The order of an LDPC decoder's layers, which are the graph's rows, and where they find their
// bits.
//
// A layer reads each of its columns from one place and writes it to another, rotated as the layer
// saw it and followed by its own start. So it reads whole vectors and writes aligned ones. Between
// iterations, column c rests at c * column_stride.
#pragma once

#include "coding/ldpc_graph.h"

namespace otfsod {

struct LayerPlan {
  // In checks. A vector starts within a chunk, or spans two.
  static constexpr int kChunk = 32, kMaxWidth = 64;

  struct Edge {
    uint16_t from, to;  // for one chunk of checks
  };

  // The message columns are zeros from bit `message_bits` on.
  LayerPlan(const LdpcGraph& graph, int message_bits);

  int lifting;
  int chunks;  // in a layer
  int column_stride;
  int places;  // for columns
  std::vector<int> degrees;
  int extension_layers;     // which come first, and whose last column is in no other layer
  std::vector<Edge> edges;  // by layer, chunk and column
  std::vector<uint16_t> resting_edges;  // their `from` between iterations
  std::vector<int> resting_shifts;      // of each column
};

}  // namespace otfsod
