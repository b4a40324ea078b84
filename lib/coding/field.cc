#include "coding/field.h"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "coding/field.cc"
#include <hwy/foreach_target.h>

#include "coding/llr-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// a = a + weight * b, within +-limit. `count` is a multiple of kMaxLanes.
void add_limited(float* a, float weight, const float* b, size_t count, float limit) {
  for (size_t i = 0; i < count; i += kLanes) {
    store(limited(hn::MulAdd(splat(weight), limited(load(b + i), kMaxLlr), load(a + i)), limit),
          a + i);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(add_limited);

// This thread's room for a codeword, which grows to the largest asked for.
uint8_t* codeword_room(const Code& code) {
  thread_local Buffer<uint8_t> bits;
  if (bits.size() < code.codeword_bits()) bits.resize(code.codeword_bits());
  return bits.data();
}

}  // namespace

Field::Field(std::shared_ptr<const Code> code, RateMatcher matcher, std::vector<cfloat> points)
    : code_(std::move(code)), matcher_(std::move(matcher)), points_(std::move(points)) {}

void Field::encode(const uint8_t* message, cfloat* frame) const {
  uint8_t* bits = codeword_room(*code_);
  code_->encode(message, bits);
  map(bits, frame);
}

void Field::map(const uint8_t* codeword, cfloat* frame) const {
  matcher_.map(codeword, points_.data(), frame);
}

FieldDecoder::FieldDecoder(std::shared_ptr<const Field> field)
    : field_(std::move(field)),
      decoder_(field_->code().decoder()),
      channel_(padded(int(field_->code().codeword_bits())) + kMaxLanes),
      extrinsic_(channel_.size()) {
  if (field_->code().iterative() && field_->matcher().repeats()) {
    heard_.resize(padded(int(field_->matcher().frame_slots())));
  }
  start(field_->code().message_bytes());
}

void FieldDecoder::start(size_t length) { decoder_->start(length); }

Progress FieldDecoder::decode(const float* frame, int iterations) {
  field_->matcher().combine(frame, channel_.data());
  if (!heard_.empty()) std::copy_n(frame, field_->matcher().frame_slots(), heard_.data());
  return decoder_->decode(channel_.data(), iterations);
}

void FieldDecoder::symbols(cfloat* frame) {
  uint8_t* bits = codeword_room(field_->code());
  decoder_->codeword(bits);
  field_->map(bits, frame);
}

void FieldDecoder::extrinsic(float* frame) {
  const RateMatcher& matcher = field_->matcher();
  const auto add = HWY_DYNAMIC_DISPATCH(add_limited);
  decoder_->extrinsic(extrinsic_.data());
  if (heard_.empty()) {
    add(extrinsic_.data(), 0, extrinsic_.data(), extrinsic_.size(), kCertainLlr);
    return matcher.spread(extrinsic_.data(), frame);
  }
  // A slot's repeats are its bit's sum without itself.
  add(extrinsic_.data(), 1, channel_.data(), channel_.size(), INFINITY);
  matcher.spread(extrinsic_.data(), frame);
  for (const uint32_t row : matcher.rows()) {
    const size_t first = row * matcher.row_slots(), end = first + matcher.row_slots();
    const size_t whole = matcher.row_slots() / kMaxLanes * kMaxLanes;
    add(frame + first, -1, &heard_[first], whole, kCertainLlr);
    if (const size_t rest = end - first - whole) {
      float own[kMaxLanes] = {}, sums[kMaxLanes] = {};
      std::copy_n(&heard_[end - rest], rest, own);
      std::copy_n(frame + end - rest, rest, sums);
      add(sums, -1, own, kMaxLanes, kCertainLlr);
      std::copy_n(sums, rest, frame + end - rest);
    }
  }
}

}  // namespace otfsod
#endif
