#include "coding/rate_matcher.h"

#include <algorithm>
#include <cstring>
#include <stdexcept>

namespace otfsod {
namespace {

inline float descrambled(float llr, uint32_t slot) {
  uint32_t bits;
  std::memcpy(&bits, &llr, sizeof bits);
  bits ^= slot << 31;
  std::memcpy(&llr, &bits, sizeof bits);
  return llr;
}

inline void map_row(const uint8_t* codeword, const uint32_t* slot, size_t count,
                    const cfloat* points, int width, cfloat* symbols) {
  for (size_t i = 0; i < count; ++i) {
    unsigned label = 0;
    for (int b = 0; b < width; ++b, ++slot)
      label = label << 1 | (codeword[*slot / 2] ^ (*slot & 1));
    symbols[i] = points[label];
  }
}

}  // namespace

RateMatcher::RateMatcher(size_t codeword_bits, std::vector<uint32_t> sources,
                         const std::vector<uint8_t>& scrambler, std::vector<uint32_t> rows)
    : codeword_bits_(codeword_bits), slots_(std::move(sources)), rows_(std::move(rows)) {
  if (rows_.empty() || slots_.empty() || slots_.size() % rows_.size() != 0 ||
      scrambler.size() != slots_.size() || !std::is_sorted(rows_.begin(), rows_.end())) {
    throw std::invalid_argument("the slots must fill whole rows, in rising order");
  }
  row_slots_ = slots_.size() / rows_.size();
  std::vector<bool> sent(codeword_bits);
  for (size_t i = 0; i < slots_.size(); ++i) {
    if (slots_[i] >= codeword_bits)
      throw std::invalid_argument("a source is past the codeword's end");
    repeats_ |= sent[slots_[i]];
    sent[slots_[i]] = true;
    slots_[i] = 2 * slots_[i] + (scrambler[i] & 1);
  }
}

void RateMatcher::map(const uint8_t* codeword, const cfloat* points, int width,
                      cfloat* frame) const {
  const size_t count = row_slots_ / width;
  const uint32_t* slots = slots_.data();
  for (const uint32_t row : rows_) {
    cfloat* symbols = frame + row * count;
    // A constant width lets the compiler unroll.
    switch (width) {
      case 2:
        map_row(codeword, slots, count, points, 2, symbols);
        break;
      case 4:
        map_row(codeword, slots, count, points, 4, symbols);
        break;
      case 6:
        map_row(codeword, slots, count, points, 6, symbols);
        break;
      default:
        map_row(codeword, slots, count, points, width, symbols);
    }
    slots += row_slots_;
  }
}

void RateMatcher::combine(const float* frame, float* codeword) const {
  std::fill_n(codeword, padded(int(codeword_bits_)), 0.0f);
  const uint32_t* slot = slots_.data();
  for (const uint32_t row : rows_) {
    const float* llrs = frame + row * row_slots_;
    for (size_t i = 0; i < row_slots_; ++i, ++slot)
      codeword[*slot / 2] += descrambled(llrs[i], *slot);
  }
}

void RateMatcher::spread(const float* codeword, float* frame) const {
  const uint32_t* slot = slots_.data();
  for (const uint32_t row : rows_) {
    float* llrs = frame + row * row_slots_;
    for (size_t i = 0; i < row_slots_; ++i, ++slot)
      llrs[i] = descrambled(codeword[*slot / 2], *slot);
  }
}

}  // namespace otfsod
