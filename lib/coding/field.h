// A field is one message on some rows of a frame: code, then rate matcher, then constellation.
// Frames are arrays of whole rows, of which only the field's are read or written.
#pragma once

#include "coding/code.h"
#include "coding/rate_matcher.h"

namespace otfsod {

// Safe to use from several threads at once.
class Field {
 public:
  // `points` has the symbol of each label of the matcher's width.
  Field(std::shared_ptr<const Code> code, RateMatcher matcher, std::vector<cfloat> points);

  void encode(const uint8_t* message, cfloat* frame) const;
  void map(const uint8_t* codeword, cfloat* frame) const;

  const Code& code() const { return *code_; }
  const RateMatcher& matcher() const { return matcher_; }

 private:
  std::shared_ptr<const Code> code_;
  RateMatcher matcher_;
  std::vector<cfloat> points_;
};

// A Decoder whose LLRs are those of a frame's slots. For one thread at a time.
class FieldDecoder {
 public:
  explicit FieldDecoder(std::shared_ptr<const Field> field);

  void start(size_t length);
  Progress decode(const float* frame, int iterations);
  const uint8_t* message() const { return decoder_->message(); }
  void symbols(cfloat* frame);

  // What the code, and an iterative code's repeats, add to each slot's LLR. At most kCertainLlr.
  void extrinsic(float* frame);

  const Field& field() const { return *field_; }

 private:
  std::shared_ptr<const Field> field_;
  std::unique_ptr<Decoder> decoder_;
  Buffer<float> channel_, extrinsic_;  // of the codeword
  Buffer<float> heard_;                // of the frame, if the extrinsic needs them
};

}  // namespace otfsod
