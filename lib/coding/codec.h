#pragma once

#include <cstdint>
#include <vector>

#include "common/types.h"

namespace otfsod {

// A message of fixed size to the symbols that carry it, and their LLRs back to the message.
// Safe to use from several threads at once.
class Codec {
 public:
  // Bit i on the air is bit taps[i] / 2 of the codeword, inverted if taps[i] is odd. That one table
  // punctures, repeats, interleaves and scrambles. Without `coded`, the codeword is the message.
  Codec(size_t message_bytes, bool coded, std::vector<uint32_t> taps);

  // Each `width` bits, the first most significant, choose one of `points`.
  void encode(const uint8_t* message, const cfloat* points, int width, cfloat* symbols) const;

  // LLRs are positive for 0. Their common scale does not matter, and NaN counts as 0.
  void decode(const float* llrs, uint8_t* message) const;

  size_t message_bytes() const { return message_bytes_; }
  size_t air_bits() const { return taps_.size(); }

 private:
  size_t message_bytes_;
  bool coded_;
  size_t codeword_bits_;
  std::vector<uint32_t> taps_;
};

}  // namespace otfsod
