#pragma once

#include "coding/code.h"
#include "coding/layer_plan.h"
#include "coding/ldpc_graph.h"

namespace otfsod {

// Equal code blocks of one graph. A block's message columns hold its share of the message, the
// CRC-32 of that share, and zeros. The codeword is every column of every block, sent or not.
class LdpcCode : public Code {
 public:
  static constexpr int kCrcBytes = 4;

  LdpcCode(LdpcGraph graph, int blocks, int block_bytes);

  size_t message_bytes() const override { return size_t(blocks_) * block_bytes_; }
  size_t codeword_bits() const override { return size_t(blocks_) * graph_.bits(); }
  bool iterative() const override { return true; }
  void encode(const uint8_t* message, uint8_t* bits) const override;
  std::unique_ptr<Decoder> decoder() const override;

  void encode_block(const uint8_t* message, uint8_t* bits) const;

  const LdpcGraph& graph() const { return graph_; }
  const LayerPlan& plan() const { return plan_; }
  int blocks() const { return blocks_; }
  int block_bytes() const { return block_bytes_; }

 private:
  LdpcGraph graph_;
  LayerPlan plan_;
  int blocks_, block_bytes_;
};

}  // namespace otfsod
