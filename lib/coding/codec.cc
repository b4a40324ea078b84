#include "coding/codec.h"

#include <algorithm>
#include <stdexcept>

#include "coding/convolutional.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/codec.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Past this an LLR is a certainty, and must not set the scale of the others.
constexpr float kMaxLlr = 1e4;

// The mean soft bit. It leaves six bits of resolution below and three of headroom above.
constexpr float kMeanSoftBit = 64;

HWY_INLINE Vec limited(Vec x, float limit) {
  return hn::Min(hn::Max(hn::IfThenElseZero(hn::Eq(x, x), x), splat(-limit)), splat(limit));
}

// `count` is a multiple of kMaxLanes.
void quantise(const float* llrs, size_t count, int16_t* soft) {
  Vec sum = splat(0.0f);
  for (size_t i = 0; i < count; i += kLanes) {
    sum = hn::Add(sum, hn::Abs(limited(load(llrs + i), kMaxLlr)));
  }
  const Vec scale = splat(kMeanSoftBit / std::max(total(sum) / count, 1e-30f));
  const hn::Rebind<int16_t, Floats> shorts;
  for (size_t i = 0; i < count; i += kLanes) {
    const Vec scaled = limited(hn::Mul(load(llrs + i), scale), kMaxSoftBit);
    hn::StoreU(hn::DemoteTo(shorts, hn::NearestInt(scaled)), shorts, soft + i);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(quantise);

// This thread's working memory of one type, which grows to the largest size asked for.
template <class T>
T* scratch(size_t count) {
  thread_local Buffer<T> buffer;
  if (buffer.size() < count) buffer.resize(count);
  return buffer.data();
}

HWY_INLINE void map_bits(const uint8_t* bits, const uint32_t* tap, size_t count,
                         const cfloat* points, int width, cfloat* symbols) {
  for (size_t i = 0; i < count; ++i) {
    unsigned label = 0;
    for (int b = 0; b < width; ++b, ++tap) label = label << 1 | (bits[*tap / 2] ^ (*tap & 1));
    symbols[i] = points[label];
  }
}

}  // namespace

Codec::Codec(size_t message_bytes, bool coded, std::vector<uint32_t> taps)
    : message_bytes_(message_bytes),
      coded_(coded),
      codeword_bits_(coded ? 2 * trellis_steps(message_bytes) : 8 * message_bytes),
      taps_(std::move(taps)) {
  if (message_bytes > 1 << 24) throw std::invalid_argument("the message is over 16 MiB");
  for (const uint32_t tap : taps_) {
    if (tap / 2 >= codeword_bits_) throw std::invalid_argument("a tap is past the codeword's end");
  }
}

void Codec::encode(const uint8_t* message, const cfloat* points, int width, cfloat* symbols) const {
  uint8_t* bits = scratch<uint8_t>(codeword_bits_);
  if (coded_) {
    convolutional_encode(message, message_bytes_, bits);
  } else {
    for (size_t i = 0; i < codeword_bits_; ++i) bits[i] = message[i / 8] >> (7 - i % 8) & 1;
  }
  const size_t count = taps_.size() / width;
  // A constant width lets the compiler unroll the commonest case.
  if (width == 2) return map_bits(bits, taps_.data(), count, points, 2, symbols);
  map_bits(bits, taps_.data(), count, points, width, symbols);
}

void Codec::decode(const float* llrs, uint8_t* message) const {
  const size_t count = padded(int(codeword_bits_));
  float* sums = scratch<float>(count);
  std::fill_n(sums, count, 0.0f);
  constexpr float kSigns[] = {1, -1};
  for (size_t i = 0; i < taps_.size(); ++i) sums[taps_[i] / 2] += kSigns[taps_[i] & 1] * llrs[i];

  if (coded_) {
    int16_t* soft = scratch<int16_t>(count);
    HWY_DYNAMIC_DISPATCH(quantise)(sums, count, soft);
    viterbi_decode(soft, message_bytes_, scratch<uint64_t>(codeword_bits_ / 2), message);
    return;
  }
  for (size_t i = 0; i < message_bytes_; ++i) {
    unsigned byte = 0;
    for (int b = 0; b < 8; ++b) byte = byte << 1 | (sums[8 * i + b] < 0);
    message[i] = uint8_t(byte);
  }
}

}  // namespace otfsod
#endif
