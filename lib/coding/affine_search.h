// Maximum-likelihood decoding of a short affine code, by the fast Walsh-Hadamard transform.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

namespace otfsod {

// Bit i of the word of number n is the parity of n & masks[i]. Returns the n from 1 to `last` whose
// word has the greatest correlation with the LLRs, and that correlation.
std::pair<uint32_t, float> most_likely_number(const float* llrs, const uint32_t* masks,
                                              size_t count, uint32_t last);

}  // namespace otfsod
