#include "coding/convolutional.h"

#include <algorithm>
#include <array>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/convolutional.cc"
#include <hwy/foreach_target.h>

#include "coding/llr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The 16-bit path metrics cannot overflow on soft bits up to this size.
constexpr int kMaxSoftBit = 511;

// The mean soft bit. It leaves six bits of resolution below and three of headroom above.
constexpr float kMeanSoftBit = 64;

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

using Metrics = hn::CappedTag<int16_t, 16>;
using Metric = hn::Vec<Metrics>;
constexpr Metrics kMetrics;
constexpr int kWidth = hn::MaxLanes(kMetrics);

// States i and i + 32 both lead to states 2i and 2i + 1: a butterfly.
constexpr int kButterflies = 32;
constexpr int kGroups = kButterflies / kWidth;

// Metrics lie within 24 soft bits of each other and move by at most two a step.
constexpr size_t kStepsBetweenRebasing = 16;
static_assert((24 + 2 * kStepsBetweenRebasing) * kMaxSoftBit <= INT16_MAX);

// The generators, reversed so that the newest bit of `history` is the lowest.
constexpr int output_bit(int history, int which) {
  return __builtin_parity(history & (which == 0 ? 0117 : 0155));
}

HWY_INLINE void interleave(Metric even, Metric odd, Metric* out) {
#if HWY_TARGET == HWY_SCALAR
  out[0] = even;
  out[1] = odd;
#else
  const Metric low = hn::InterleaveLower(kMetrics, even, odd);
  const Metric high = hn::InterleaveUpper(kMetrics, even, odd);
  // Vectors wider than 128 bits interleave each half on its own.
  out[0] = kWidth > 8 ? hn::ConcatLowerLower(kMetrics, high, low) : low;
  out[1] = kWidth > 8 ? hn::ConcatUpperUpper(kMetrics, high, low) : high;
#endif
}

// Bit 2i is lane i of `even`, and bit 2i + 1 is lane i of `odd`.
HWY_INLINE uint64_t interleaved_bits(hn::Mask<Metrics> even, hn::Mask<Metrics> odd) {
#if HWY_TARGET == HWY_SCALAR
  return hn::CountTrue(kMetrics, even) + 2 * hn::CountTrue(kMetrics, odd);
#else
  const hn::Repartition<int8_t, Metrics> bytes;
  const auto both = hn::OddEven(hn::BitCast(bytes, hn::VecFromMask(kMetrics, odd)),
                                hn::BitCast(bytes, hn::VecFromMask(kMetrics, even)));
  uint64_t bits = 0;
  hn::StoreMaskBits(bytes, hn::MaskFromVec(both), reinterpret_cast<uint8_t*>(&bits));
  return bits;
#endif
}

// Bit i of a step's word says that the best way into state i is from the upper 32 states.
void choose_survivors(const int16_t* soft, size_t steps, uint64_t* decisions) {
  HWY_ALIGN int16_t signs[2][kButterflies], start[2 * kButterflies];
  for (int i = 0; i < 2 * kButterflies; ++i) {
    signs[i % 2][i / 2] = 1 - 2 * output_bit(i & ~1, i % 2);
    start[i] = i == 0 ? 0 : -24 * kMaxSoftBit;
  }
  Metric metrics[2 * kGroups];
  for (int g = 0; g < 2 * kGroups; ++g) metrics[g] = hn::Load(kMetrics, start + g * kWidth);

  for (size_t step = 0; step < steps; ++step) {
    const Metric first = hn::Set(kMetrics, soft[2 * step]);
    const Metric second = hn::Set(kMetrics, soft[2 * step + 1]);
    Metric next[2 * kGroups];
    uint64_t word = 0;
    for (int g = 0; g < kGroups; ++g) {
      // Both generators tap the newest and the oldest bit, so one metric serves four branches.
      const Metric branch = hn::Add(hn::Mul(first, hn::Load(kMetrics, signs[0] + g * kWidth)),
                                    hn::Mul(second, hn::Load(kMetrics, signs[1] + g * kWidth)));
      const Metric low = metrics[g], high = metrics[kGroups + g];
      const Metric even_low = hn::Add(low, branch), even_high = hn::Sub(high, branch);
      const Metric odd_low = hn::Sub(low, branch), odd_high = hn::Add(high, branch);
      word |= interleaved_bits(hn::Gt(even_high, even_low), hn::Gt(odd_high, odd_low))
              << 2 * g * kWidth;
      interleave(hn::Max(even_low, even_high), hn::Max(odd_low, odd_high), next + 2 * g);
    }
    decisions[step] = word;
    for (int g = 0; g < 2 * kGroups; ++g) metrics[g] = next[g];
    if (step % kStepsBetweenRebasing == kStepsBetweenRebasing - 1) {
      const Metric base = hn::Set(kMetrics, hn::GetLane(metrics[0]));
      for (Metric& metric : metrics) metric = hn::Sub(metric, base);
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(quantise);
HWY_EXPORT(choose_survivors);

// Viterbi's algorithm gives no LLRs. This one stands for a bit that is wrong once in 150 times.
constexpr float kDecidedLlr = 5;

class ViterbiDecoder : public Decoder {
 public:
  explicit ViterbiDecoder(const ConvolutionalCode& code)
      : code_(code),
        soft_(padded(int(code.codeword_bits()))),
        decisions_(code.codeword_bits() / 2),
        message_(code.message_bytes()),
        bits_(code.codeword_bits()) {}

  Progress decode(const float* llrs, int) override {
    HWY_DYNAMIC_DISPATCH(quantise)(llrs, soft_.size(), soft_.data());
    HWY_DYNAMIC_DISPATCH(choose_survivors)(soft_.data(), decisions_.size(), decisions_.data());
    trace_back(decisions_.data(), message_.size(), message_.data());
    return {false, 0};
  }

  const uint8_t* message() const override { return message_.data(); }
  void codeword(uint8_t* bits) override { code_.encode(message_.data(), bits); }

  void extrinsic(float* llrs) override {
    codeword(bits_.data());
    for (const uint8_t bit : bits_) *llrs++ = kDecidedLlr * float(1 - 2 * bit);
  }

 private:
  // The decision at a step is the message bit that leaves the encoder's memory there.
  static void trace_back(const uint64_t* decisions, size_t bytes, uint8_t* message) {
    unsigned state = 0;
    for (size_t i = bytes; i-- > 0;) {
      unsigned byte = 0;
      for (int bit = 0; bit < 8; ++bit) {
        const uint64_t word = decisions[ConvolutionalCode::trellis_steps(i) + 7 - bit];
        const unsigned oldest = word >> state & 1;
        state = state >> 1 | oldest << 5;
        byte |= oldest << bit;
      }
      message[i] = uint8_t(byte);
    }
  }

  const ConvolutionalCode& code_;
  Buffer<int16_t> soft_;
  Buffer<uint64_t> decisions_;
  std::vector<uint8_t> message_, bits_;
};

}  // namespace

void ConvolutionalCode::encode(const uint8_t* message, uint8_t* bits) const {
  static constexpr auto kOutputs = [] {
    std::array<uint8_t, 256> outputs{};
    for (int i = 0; i < 256; ++i) outputs[i] = HWY_NAMESPACE::output_bit(i / 2, i % 2);
    return outputs;
  }();
  unsigned history = 0;
  const auto shift_in = [&](unsigned byte, int count) {
    history = history << 8 | byte;
    for (int i = 0; i < count; ++i, bits += 2) {
      std::memcpy(bits, &kOutputs[2 * (history >> (7 - i) & 127)], 2);
    }
  };
  for (size_t i = 0; i < message_bytes_; ++i) shift_in(message[i], 8);
  shift_in(0, kMemory);
}

std::unique_ptr<Decoder> ConvolutionalCode::decoder() const {
  return std::make_unique<ViterbiDecoder>(*this);
}

}  // namespace otfsod
#endif
