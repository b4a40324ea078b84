// Layered belief propagation on one LDPC code block, in 8-bit lanes.
//
// A layer is a row of the graph. It takes its last messages out of its bits' posterior LLRs, works
// out new ones and adds them in, so the next layer gains at once (Hocevar, SiPS 2004). A check
// combines its inputs with the exact rule, a [+] b = min(a, b) + f(a + b) - f(|a - b|) for
// f(x) = ln(1 + exp(-x)), by a table of f.
#pragma once

#include "coding/ldpc_graph.h"
#include "common/types.h"

namespace otfsod {

// The order of the layers and where they find their bits. The blocks of a code share one.
//
// A column is stored as the layer that last wrote it saw it, that is rotated by that layer's shift,
// and is followed by its own start. So a layer writes aligned vectors, and reads whole ones.
struct LayerPlan {
  static constexpr int kMaxWidth = 64;

  struct Edge {
    int start;     // of the column in the posteriors
    int rotation;  // from the column's previous layer to this one
    int resting;   // the same from its last layer
  };

  explicit LayerPlan(const LdpcGraph& graph);

  int lifting;
  int padded_lifting;  // a multiple of kMaxWidth
  int column_stride;
  std::vector<int> degrees;
  std::vector<Edge> edges;
  std::vector<int> resting_shifts;  // of each column, between iterations
};

constexpr float kStepsPerLlr = 6;

// Soft bits are LLRs in steps of 1 / kStepsPerLlr, one for each bit of the graph.
class BeliefPropagation {
 public:
  explicit BeliefPropagation(const LayerPlan& plan);

  // Forgets every message.
  void reset();

  // Replaces the channel's soft bits, and keeps the checks' messages.
  void set_channel(const int8_t* soft);

  // One pass over the layers. Returns how many checks of the last found their inputs at odds.
  int iterate();

  // The checks that the posteriors' signs fail.
  int unsatisfied() const;

  void posteriors(int columns, int8_t* soft) const;
  void extrinsic(int8_t* soft) const;

 private:
  const LayerPlan& plan_;
  Buffer<int8_t> posteriors_;
  Buffer<int8_t> channel_;   // stored as the posteriors are
  Buffer<int8_t> messages_;  // for each layer and vector of checks, a vector for each edge
};

}  // namespace otfsod
