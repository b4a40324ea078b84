#include "coding/uncoded.h"

#include <algorithm>
#include <vector>

#include "coding/bits.h"

namespace otfsod {
namespace {

class Slicer : public Decoder {
 public:
  explicit Slicer(size_t message_bytes) : message_(message_bytes) {}

  Progress decode(const float* llrs, int) override {
    for (uint8_t& result : message_) {
      unsigned byte = 0;
      for (int b = 0; b < 8; ++b) byte = byte << 1 | (*llrs++ < 0);
      result = uint8_t(byte);
    }
    return {false, 0};
  }

  const uint8_t* message() const override { return message_.data(); }
  void codeword(uint8_t* bits) override { unpack_bits(message_.data(), message_.size(), bits); }
  void extrinsic(float* llrs) override { std::fill_n(llrs, 8 * message_.size(), 0.0f); }

 private:
  std::vector<uint8_t> message_;
};

}  // namespace

void Uncoded::encode(const uint8_t* message, uint8_t* bits) const {
  unpack_bits(message, message_bytes_, bits);
}

std::unique_ptr<Decoder> Uncoded::decoder() const {
  return std::make_unique<Slicer>(message_bytes_);
}

}  // namespace otfsod
