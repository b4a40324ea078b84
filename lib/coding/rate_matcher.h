#pragma once

#include <cstdint>
#include <vector>

#include "common/types.h"

namespace otfsod {

// Between a codeword and the bit slots of some rows of a frame. One table punctures, repeats,
// interleaves and scrambles.
class RateMatcher {
 public:
  // Slot i carries bit sources[i] of the codeword, inverted where scrambler[i] is 1. The slots
  // fill each of `rows` in turn.
  RateMatcher(size_t codeword_bits, std::vector<uint32_t> sources,
              const std::vector<uint8_t>& scrambler, std::vector<uint32_t> rows);

  // Maps each `width` slots, the first most significant, to one of `points`.
  void map(const uint8_t* codeword, const cfloat* points, int width, cfloat* frame) const;

  // The LLR of each codeword bit is the sum of its slots'. Writes padded(codeword_bits) of them.
  void combine(const float* frame, float* codeword) const;

  // Gives each slot its codeword bit's LLR.
  void spread(const float* codeword, float* frame) const;

  const std::vector<uint32_t>& rows() const { return rows_; }
  size_t row_slots() const { return row_slots_; }
  size_t frame_slots() const { return (rows_.back() + size_t(1)) * row_slots_; }
  bool repeats() const { return repeats_; }

 private:
  size_t codeword_bits_;
  std::vector<uint32_t> slots_;  // twice the source, plus 1 if inverted
  std::vector<uint32_t> rows_;
  size_t row_slots_;
  bool repeats_ = false;
};

}  // namespace otfsod
