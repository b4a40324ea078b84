// Decodes each code block until its CRC holds, and then leaves it alone.
//
// Belief propagation needs LLRs of the right scale. Weak ones may be true, as in the first rounds
// of turbo equalisation, so they are believed while they keep growing. Once the decoder has gone
// on for long without that, it scales them to what they would be at the code's threshold, which is
// right for any block that can only just be decoded. Strong ones are scaled down at once.
#pragma once

#include "coding/belief_propagation.h"
#include "coding/ldpc.h"

namespace otfsod {

class LdpcDecoder : public Decoder {
 public:
  explicit LdpcDecoder(const LdpcCode& code);

  void start(size_t length) override;
  Progress decode(const float* llrs, int iterations) override;
  const uint8_t* message() const override { return message_.data(); }
  void codeword(uint8_t* bits) override;
  void extrinsic(float* llrs) override;

 private:
  struct Block {
    BeliefPropagation beliefs;
    uint8_t* message;
    int length = 0;  // of the bytes that are not known to be zeros
    bool holds = false;
  };

  float unknown_bits() const { return 8.0f * float(code_.block_bytes() + LdpcCode::kCrcBytes); }
  // Decodes the blocks that need no correction, and returns whether all now hold.
  bool try_signs(const float* llrs);
  void quantise(const Block& block, const float* llrs, int columns, float gain);
  void iterate(Block& block, const float* llrs, float gain, int iterations);
  void read_message(Block& block);  // from soft_

  const LdpcCode& code_;
  std::vector<uint8_t> message_;
  std::vector<Block> blocks_;
  Buffer<int8_t> soft_;      // one block's
  float best_strength_ = 0;  // of any call's LLRs
  int stalled_iterations_ = 0;
};

}  // namespace otfsod
