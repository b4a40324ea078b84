// Between bytes and their bits, the most significant first.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfsod {

// Writes 8 * count zeros and ones.
void unpack_bits(const uint8_t* bytes, size_t count, uint8_t* bits);

// Packs 8 * count soft bits, of which a negative one is a 1.
void pack_signs(const int8_t* soft, size_t count, uint8_t* bytes);

// The CRC-32 of zlib and Ethernet.
uint32_t crc32(const uint8_t* bytes, size_t count);

}  // namespace otfsod
