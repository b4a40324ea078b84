// Layered belief propagation on one LDPC code block, in 8-bit lanes.
//
// A layer takes its last messages out of its bits' posterior LLRs, works out new ones and adds them
// in, so that the next layer gains at once. check_rules-inl.h has the messages' rules.
#pragma once

#include "coding/layer_plan.h"
#include "common/types.h"

namespace otfsod {

// A soft bit is an LLR times this. Fewer steps lose up to 0.05 dB to rounding; with more, the
// checks' table of 16 corrections ends before they have died away.
constexpr float kStepsPerLlr = 6;

// Arrays of soft bits have one for each bit of the graph.
class BeliefPropagation {
 public:
  // The `exact` rule costs more than half as much again as the approximate one.
  BeliefPropagation(const LayerPlan& plan, bool exact);

  // Forgets every message.
  void reset() { has_messages_ = false; }

  // Replaces the channel's soft bits, and keeps the checks' messages.
  void set_channel(const int8_t* soft);

  // One pass over the layers. Returns how many checks of the last found their inputs at odds.
  // A bit in one check only needs no message, so its posterior waits for the `last` pass.
  int iterate(bool last);

  // The checks that the posteriors' signs fail.
  int unsatisfied() const;

  // Both are zeros until the first pass.
  void posteriors(int columns, int8_t* soft) const;
  void extrinsic(int8_t* soft) const;

 private:
  const LayerPlan& plan_;
  bool exact_;
  Buffer<int8_t> posteriors_;
  Buffer<int8_t> channel_;   // stored as the resting posteriors are
  Buffer<int8_t> messages_;  // by layer, group of vectors and edge
  bool has_messages_ = false;
};

}  // namespace otfsod
