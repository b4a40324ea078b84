#include "coding/bits.h"

#include <array>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/bits.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Packs as many of the bytes as whole vectors give, and returns how many.
size_t pack_vectors([[maybe_unused]] const int8_t* soft, [[maybe_unused]] size_t count,
                    [[maybe_unused]] uint8_t* bytes) {
  size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
  constexpr hn::CappedTag<int8_t, 64> kSoft;
  constexpr size_t kBytes = hn::MaxLanes(kSoft) / 8;
  // A mask's first lane is its least significant bit.
  alignas(16) static constexpr int8_t kReversed[] = {7,  6,  5,  4,  3,  2,  1, 0,
                                                     15, 14, 13, 12, 11, 10, 9, 8};
  for (; done + kBytes <= count; done += kBytes) {
    const auto reversed =
        hn::TableLookupBytes(hn::LoadU(kSoft, soft + 8 * done), hn::LoadDup128(kSoft, kReversed));
    uint8_t signs[8];
    hn::StoreMaskBits(kSoft, hn::Lt(reversed, hn::Zero(kSoft)), signs);
    std::memcpy(bytes + done, signs, kBytes);
  }
#endif
  return done;
}

#if HWY_TARGET != HWY_SCALAR
// x^power modulo the CRC's polynomial, in the bit order of a carry-less product.
constexpr uint64_t folding_factor(int power) {
  uint32_t remainder = 1u << 31;
  while (power-- > 0) remainder = remainder >> 1 ^ (remainder & 1) * kCrcPolynomial;
  return uint64_t(remainder) << 1;
}
#endif

// Folds the first bytes into 16 that leave the same remainder from a start of zero. Returns how
// many it took, which may be none.
size_t fold_crc([[maybe_unused]] const uint8_t* bytes, [[maybe_unused]] size_t count,
                [[maybe_unused]] uint8_t* folded) {
  size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
  if (count < 32) return 0;
  constexpr hn::Full128<uint64_t> kWords;
  constexpr hn::Full128<uint8_t> kBytes;
  alignas(16) static constexpr uint64_t kStart[] = {~0u, 0};
  alignas(16) static constexpr uint64_t kFactors[] = {folding_factor(128 + 32),
                                                      folding_factor(128 - 32)};
  const auto factors = hn::Load(kWords, kFactors);
  auto sum = hn::Xor(hn::BitCast(kWords, hn::LoadU(kBytes, bytes)), hn::Load(kWords, kStart));
  for (done = 16; done + 16 <= count; done += 16) {
    const auto next = hn::BitCast(kWords, hn::LoadU(kBytes, bytes + done));
    sum = hn::Xor(hn::Xor(next, hn::CLMulLower(sum, factors)), hn::CLMulUpper(sum, factors));
  }
  hn::StoreU(hn::BitCast(kBytes, sum), kBytes, folded);
#endif
  return done;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(pack_vectors);
HWY_EXPORT(fold_crc);

constexpr uint64_t kLowBits = 0x0101010101010101;

// A product with this takes bit 7 - i of a byte to the top of byte i, and the reverse.
constexpr uint64_t kSpread = 0x8040201008040201;

// Entry [k][b] is the remainder of byte b followed by k zeros, to take eight bytes a step.
constexpr auto kRemainders = [] {
  std::array<std::array<uint32_t, 256>, 8> table{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t remainder = byte;
    for (auto& slice : table) {
      for (int bit = 0; bit < 8; ++bit)
        remainder = remainder >> 1 ^ (remainder & 1) * kCrcPolynomial;
      slice[byte] = remainder;
    }
  }
  return table;
}();

uint32_t divide(uint32_t remainder, const uint8_t* bytes, size_t count) {
  for (; count >= 8; count -= 8, bytes += 8) {
    const uint64_t word = word_at(bytes) ^ remainder;
    remainder = 0;
    for (int i = 0; i < 8; ++i) remainder ^= kRemainders[7 - i][word >> 8 * i & 255];
  }
  for (; count > 0; --count)
    remainder = remainder >> 8 ^ kRemainders[0][(remainder ^ *bytes++) & 255];
  return remainder;
}

}  // namespace

void unpack_bits(const uint8_t* bytes, size_t count, uint8_t* bits) {
  for (size_t i = 0; i < count; ++i) {
    const uint64_t word = bytes[i] * kSpread >> 7 & kLowBits;
    std::memcpy(bits + 8 * i, &word, sizeof word);
  }
}

void pack_signs(const int8_t* soft, size_t count, uint8_t* bytes) {
  for (size_t i = HWY_DYNAMIC_DISPATCH(pack_vectors)(soft, count, bytes); i < count; ++i) {
    bytes[i] = uint8_t((word_at(soft + 8 * i) >> 7 & kLowBits) * kSpread >> 56);
  }
}

uint32_t crc32(const uint8_t* bytes, size_t count) {
  uint8_t folded[16];
  const size_t done = HWY_DYNAMIC_DISPATCH(fold_crc)(bytes, count, folded);
  const uint32_t remainder = done ? divide(0, folded, sizeof folded) : ~0u;
  return ~divide(remainder, bytes + done, count - done);
}

}  // namespace otfsod
#endif
