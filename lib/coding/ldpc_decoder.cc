#include "coding/ldpc_decoder.h"

#include <algorithm>
#include <cmath>

#include "coding/bits.h"
#include "coding/llr_scale.h"

namespace otfsod {
namespace {

constexpr int8_t kKnownZero = 127;

// An LLR of 13, which leaves a posterior room for what the checks add.
constexpr float kMaxChannel = 78;

// Below this rate the exact check rule gains 0.1 dB, and above it 0.03 dB or less.
constexpr float kExactBelowRate = 0.4f;

// Iterations on LLRs that do not grow by kGrowth, after which their scale is no longer believed.
constexpr int kPatience = 12;
constexpr float kGrowth = 1.005f;

// LLRs are never left larger than this times those of the threshold. More would not speed up an
// easy block, and 1.2 already spoils hard ones whose LLRs are too bold.
constexpr float kMaxExcess = 1.1f;

// LLRs this many times those of the threshold may have no wrong sign in a block's core. That takes
// an Es/N0 of about 11 dB with QPSK, where they are 4 times those of rate 5/6.
constexpr float kFlawlessExcess = 3;

// The CRC is tried when no more than one in this many of the last layer's checks was at odds.
constexpr int kChecksPerFailure = 8;

}  // namespace

LdpcDecoder::LdpcDecoder(const LdpcCode& code)
    : code_(code), message_(code.message_bytes()), soft_(padded(code.graph().bits())) {
  const int parity_bits =
      int(code.graph().rows().size() - LdpcGraph::kPuncturedColumns) * code.graph().lifting();
  const bool exact = unknown_bits() < kExactBelowRate * (unknown_bits() + float(parity_bits));
  for (size_t i = 0; i < size_t(code.blocks()); ++i) {
    blocks_.push_back({BeliefPropagation(code.plan(), exact), &message_[i * code.block_bytes()]});
  }
}

void LdpcDecoder::start(size_t length) {
  std::fill(message_.begin(), message_.end(), 0);
  for (Block& block : blocks_) {
    block.length = int(std::min<size_t>(length, code_.block_bytes()));
    length -= block.length;
    block.holds = block.length == 0;
    if (!block.holds) block.beliefs.reset();
  }
  best_strength_ = 0;
  stalled_iterations_ = 0;
}

Progress LdpcDecoder::decode(const float* llrs, int iterations) {
  const LdpcGraph& graph = code_.graph();
  const LlrSample sample(llrs, code_.codeword_bits(), unknown_bits() / float(graph.bits()));
  const bool too_bold = sample.strength(1 / kMaxExcess) > 1;
  if (too_bold && sample.strength(1 / kFlawlessExcess) > 1 && try_signs(llrs)) return {true, 0};

  if (const float strength = sample.strength(1); strength > kGrowth * best_strength_) {
    best_strength_ = strength;
    stalled_iterations_ = 0;
  }
  const int believing = std::clamp(kPatience - stalled_iterations_, 0, iterations);
  stalled_iterations_ += believing;
  const float doubting_gain = too_bold || believing < iterations ? sample.gain_to_threshold() : 1;
  const float believing_gain = too_bold ? kMaxExcess * doubting_gain : 1;

  bool holds = true;
  size_t unsatisfied = 0;
  for (Block& block : blocks_) {
    iterate(block, llrs, believing_gain, believing);
    iterate(block, llrs, doubting_gain, iterations - believing);
    if (!block.holds) unsatisfied += block.beliefs.unsatisfied();
    holds &= block.holds;
    llrs += graph.bits();
  }
  return {holds,
          float(unsatisfied) / float(blocks_.size() * graph.rows().size() * graph.lifting())};
}

bool LdpcDecoder::try_signs(const float* llrs) {
  const LdpcGraph& graph = code_.graph();
  bool all_hold = true;
  for (Block& block : blocks_) {
    if (!block.holds) {
      quantise(block, llrs, graph.core_columns(), 1);
      if (graph.fill_punctured(soft_.data())) read_message(block);
    }
    all_hold &= block.holds;
    llrs += graph.bits();
  }
  return all_hold;
}

void LdpcDecoder::quantise(const Block& block, const float* llrs, int columns, float gain) {
  const LdpcGraph& graph = code_.graph();
  int8_t* soft = soft_.data();
  quantise_llrs(llrs, columns * graph.lifting(), gain * kStepsPerLlr, kMaxChannel, soft);
  std::fill(soft + 8 * block.length, soft + 8 * code_.block_bytes(), kKnownZero);
  std::fill(soft + 8 * (code_.block_bytes() + LdpcCode::kCrcBytes),
            soft + graph.message_columns() * graph.lifting(), kKnownZero);
}

void LdpcDecoder::iterate(Block& block, const float* llrs, float gain, int iterations) {
  if (block.holds || iterations == 0) return;
  const LdpcGraph& graph = code_.graph();
  quantise(block, llrs, graph.columns(), gain);
  block.beliefs.set_channel(soft_.data());
  while (iterations-- > 0 && !block.holds) {
    const int at_odds = block.beliefs.iterate(iterations == 0);
    if (iterations == 0 || at_odds * kChecksPerFailure <= graph.lifting()) {
      block.beliefs.posteriors(graph.message_columns(), soft_.data());
      read_message(block);
    }
  }
}

void LdpcDecoder::read_message(Block& block) {
  pack_signs(soft_.data(), block.length, block.message);
  uint8_t check[LdpcCode::kCrcBytes];
  pack_signs(soft_.data() + 8 * code_.block_bytes(), sizeof check, check);
  uint32_t crc = 0;
  for (const uint8_t byte : check) crc = crc << 8 | byte;
  block.holds = crc == crc32(block.message, code_.block_bytes());
}

void LdpcDecoder::codeword(uint8_t* bits) {
  const int count = code_.graph().bits();
  for (const Block& block : blocks_) {
    if (block.holds) {
      code_.encode_block(block.message, bits);
    } else {
      // One wrong bit in the message would make many of its parity bits wrong.
      const int8_t* soft = soft_.data();
      block.beliefs.posteriors(code_.graph().columns(), soft_.data());
      for (int i = 0; i < count; ++i) bits[i] = soft[i] < 0;
    }
    bits += count;
  }
}

void LdpcDecoder::extrinsic(float* llrs) {
  const int count = code_.graph().bits();
  int8_t* soft = soft_.data();
  for (const Block& block : blocks_) {
    if (block.holds) {
      code_.encode_block(block.message, reinterpret_cast<uint8_t*>(soft));
      for (int i = 0; i < count; ++i) soft[i] = int8_t(1 - 2 * soft[i]);
    } else {
      block.beliefs.extrinsic(soft);
    }
    expand_llrs(soft, count, block.holds ? INFINITY : 1 / kStepsPerLlr, llrs);
    llrs += count;
  }
}

}  // namespace otfsod
