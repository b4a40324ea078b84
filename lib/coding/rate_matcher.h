#pragma once

#include <cstdint>
#include <vector>

#include "common/types.h"

namespace otfsod {

// Between a codeword and the bit slots of some rows of a frame. One table punctures, repeats,
// interleaves and scrambles.
//
// Rows that are made of runs go a vector at a time. A run is kRunSymbols symbols in which each
// level, that is each pair of places in a symbol, carries consecutive bits of the codeword.
class RateMatcher {
 public:
  static constexpr int kRunSymbols = 8, kRunBits = 2 * kRunSymbols, kMaxRunWidth = 6;

  // One level of a run.
  struct Run {
    uint8_t inverted[kRunBits];
    uint32_t source;
  };

  // Slot i carries bit sources[i] of the codeword, inverted where scrambler[i] is 1. The slots
  // fill each of `rows` in turn, `width` to a symbol.
  RateMatcher(size_t codeword_bits, std::vector<uint32_t> sources,
              const std::vector<uint8_t>& scrambler, std::vector<uint32_t> rows, int width);

  // Maps each symbol's slots, the first most significant, to one of `points`.
  void map(const uint8_t* codeword, const cfloat* points, cfloat* frame) const;

  // The LLR of each codeword bit is the sum of its slots'. Those never sent must be 0 already.
  void combine(const float* frame, float* codeword) const;

  // Gives each slot its codeword bit's LLR.
  void spread(const float* codeword, float* frame) const;

  const std::vector<uint32_t>& rows() const { return rows_; }
  size_t row_slots() const { return row_slots_; }
  size_t frame_slots() const { return (rows_.back() + size_t(1)) * row_slots_; }
  size_t frame_symbols() const { return frame_slots() / width_; }
  bool repeats() const { return repeats_; }

 private:
  void find_runs();

  size_t codeword_bits_;
  std::vector<uint32_t> slots_;  // twice the source, plus 1 if inverted
  std::vector<uint32_t> rows_;
  std::vector<std::vector<Run>> runs_;  // of each row; none unless it is made of them
  int width_;
  size_t row_slots_;
  bool repeats_ = false;
};

}  // namespace otfsod
