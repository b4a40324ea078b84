// Between bytes and their bits, the most significant first.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace otfsod {

// Eight bytes, the first lowest.
inline uint64_t word_at(const void* bytes) {
  static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// Writes 8 * count zeros and ones.
void unpack_bits(const uint8_t* bytes, size_t count, uint8_t* bits);

// Packs 8 * count soft bits, of which a negative one is a 1.
void pack_signs(const int8_t* soft, size_t count, uint8_t* bytes);

// The CRC-32 of zlib and Ethernet, whose highest power is the lowest bit.
constexpr uint32_t kCrcPolynomial = 0xedb88320;
uint32_t crc32(const uint8_t* bytes, size_t count);

}  // namespace otfsod
