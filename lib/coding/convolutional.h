#pragma once

#include "coding/code.h"

namespace otfsod {

// The terminated rate-1/2 convolutional code of constraint length 7, generators 171 and 133 octal.
// Its Viterbi decoder finds the most likely message, whatever the LLRs' common scale.
class ConvolutionalCode : public Code {
 public:
  static constexpr int kMemory = 6;

  // Input bits, with the zeros that return the encoder to its first state.
  static constexpr size_t trellis_steps(size_t bytes) { return 8 * bytes + kMemory; }

  explicit ConvolutionalCode(size_t message_bytes) : message_bytes_(message_bytes) {}

  size_t message_bytes() const override { return message_bytes_; }
  size_t codeword_bits() const override { return 2 * trellis_steps(message_bytes_); }
  void encode(const uint8_t* message, uint8_t* bits) const override;
  std::unique_ptr<Decoder> decoder() const override;

 private:
  size_t message_bytes_;
};

}  // namespace otfsod
