// The terminated rate-1/2 convolutional code of constraint length 7, generators 171 and 133 octal.
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfsod {

constexpr int kCodeMemory = 6;

// The decoder's 16-bit path metrics cannot overflow on soft bits up to this size.
constexpr int kMaxSoftBit = 511;

// Input bits, with the zeros that return the encoder to its first state.
constexpr size_t trellis_steps(size_t bytes) { return 8 * bytes + kCodeMemory; }

// Writes 2 * trellis_steps(bytes) zeros and ones. Bytes go most significant bit first.
void convolutional_encode(const uint8_t* message, size_t bytes, uint8_t* bits);

// The most likely message, given one soft bit (positive for 0) for each bit of the encoder.
// `decisions` is scratch memory of trellis_steps(bytes) words.
void viterbi_decode(const int16_t* soft, size_t bytes, uint64_t* decisions, uint8_t* message);

}  // namespace otfsod
