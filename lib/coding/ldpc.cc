#include "coding/ldpc.h"

#include <algorithm>
#include <stdexcept>

#include "coding/bits.h"
#include "coding/ldpc_decoder.h"

namespace otfsod {

LdpcCode::LdpcCode(LdpcGraph graph, int blocks, int block_bytes)
    : graph_(std::move(graph)),
      plan_(graph_, 8 * (std::clamp(block_bytes, 1, 1 << 16) + kCrcBytes)),
      blocks_(blocks),
      block_bytes_(block_bytes) {
  const int room = graph_.message_columns() * graph_.lifting() / 8 - kCrcBytes;
  if (blocks < 1 || block_bytes < 1 || block_bytes > room) {
    throw std::invalid_argument("the message and its CRC do not fit the code blocks");
  }
}

void LdpcCode::encode_block(const uint8_t* message, uint8_t* bits) const {
  const uint32_t crc = crc32(message, block_bytes_);
  const uint8_t check[] = {uint8_t(crc >> 24), uint8_t(crc >> 16), uint8_t(crc >> 8), uint8_t(crc)};
  unpack_bits(message, block_bytes_, bits);
  unpack_bits(check, kCrcBytes, bits + 8 * block_bytes_);
  std::fill(bits + 8 * (block_bytes_ + kCrcBytes),
            bits + graph_.message_columns() * graph_.lifting(), 0);
  graph_.encode(bits);
}

void LdpcCode::encode(const uint8_t* message, uint8_t* bits) const {
  for (size_t block = 0; block < size_t(blocks_); ++block) {
    encode_block(message + block * block_bytes_, bits + block * graph_.bits());
  }
}

std::unique_ptr<Decoder> LdpcCode::decoder() const { return std::make_unique<LdpcDecoder>(*this); }

}  // namespace otfsod
