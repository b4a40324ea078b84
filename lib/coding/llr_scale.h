// The scale of LLRs, and their 8-bit form. Every array must have room for padded(count).
#pragma once

#include <cstddef>
#include <cstdint>

#include "common/types.h"

namespace otfsod {

// Judges a codeword's LLRs by the mutual information that they claim.
class LlrSample {
 public:
  // The code has `rate` unknown bits for each LLR, counting the zeros of bits that were not sent.
  LlrSample(const float* llrs, size_t count, float rate);

  // What the LLRs times `gain` claim, as a share of what an LDPC decoder needs.
  float strength(float gain) const;

  // The gain that makes the strength 1.
  float gain_to_threshold() const;

 private:
  // Enough for the gain within about 2 %.
  static constexpr size_t kRuns = 128;

  float llrs_[kRuns * kMaxLanes];
  int count_;
  float needed_ = 1;
  bool enough_heard_;
};

// Rounds scale * llr, within +-limit. NaN gives 0.
void quantise_llrs(const float* llrs, int count, float scale, float limit, int8_t* soft);
void expand_llrs(const int8_t* soft, int count, float scale, float* llrs);

}  // namespace otfsod
