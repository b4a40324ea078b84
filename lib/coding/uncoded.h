#pragma once

#include "coding/code.h"

namespace otfsod {

// The codeword is the message.
class Uncoded : public Code {
 public:
  explicit Uncoded(size_t message_bytes) : message_bytes_(message_bytes) {}

  size_t message_bytes() const override { return message_bytes_; }
  size_t codeword_bits() const override { return 8 * message_bytes_; }
  void encode(const uint8_t* message, uint8_t* bits) const override;
  std::unique_ptr<Decoder> decoder() const override;

 private:
  size_t message_bytes_;
};

}  // namespace otfsod
