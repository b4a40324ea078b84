#include "coding/bits.h"

#include <array>
#include <cstring>

namespace otfsod {
namespace {

constexpr uint64_t kLowBits = 0x0101010101010101;

// A product with this takes bit 7 - i of a byte to the top of byte i, and the reverse.
constexpr uint64_t kSpread = 0x8040201008040201;

// Entry [k][b] is the remainder of byte b followed by k zeros, to take eight bytes a step.
constexpr auto kRemainders = [] {
  std::array<std::array<uint32_t, 256>, 8> table{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t remainder = byte;
    for (auto& slice : table) {
      for (int bit = 0; bit < 8; ++bit) remainder = remainder >> 1 ^ (remainder & 1) * 0xedb88320;
      slice[byte] = remainder;
    }
  }
  return table;
}();

}  // namespace

void unpack_bits(const uint8_t* bytes, size_t count, uint8_t* bits) {
  for (size_t i = 0; i < count; ++i) {
    const uint64_t word = bytes[i] * kSpread >> 7 & kLowBits;
    std::memcpy(bits + 8 * i, &word, sizeof word);
  }
}

void pack_signs(const int8_t* soft, size_t count, uint8_t* bytes) {
  for (size_t i = 0; i < count; ++i) {
    bytes[i] = uint8_t((word_at(soft + 8 * i) >> 7 & kLowBits) * kSpread >> 56);
  }
}

uint32_t crc32(const uint8_t* bytes, size_t count) {
  uint32_t remainder = ~0u;
  for (; count >= 8; count -= 8, bytes += 8) {
    const uint64_t word = word_at(bytes) ^ remainder;
    remainder = 0;
    for (int i = 0; i < 8; ++i) remainder ^= kRemainders[7 - i][word >> 8 * i & 255];
  }
  for (; count > 0; --count)
    remainder = remainder >> 8 ^ kRemainders[0][(remainder ^ *bytes++) & 255];
  return ~remainder;
}

}  // namespace otfsod
