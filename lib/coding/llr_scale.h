// Between LLRs and a decoder's 8-bit soft bits. Both must have room for padded(count).
#pragma once

#include <cstddef>
#include <cstdint>

namespace otfsod {

// The factor by which the LLRs would claim just enough mutual information for an LDPC code with
// `rate` unknown bits for each LLR. Bits that were not sent have LLRs of 0.
float gain_to_threshold(const float* llrs, size_t count, float rate);

void quantise_llrs(const float* llrs, int count, float scale, float limit, int8_t* soft);
void expand_llrs(const int8_t* soft, int count, float scale, float* llrs);

}  // namespace otfsod
