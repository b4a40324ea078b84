// The code stage: bytes to a codeword, and the codeword's LLRs to bytes and to better LLRs.
// Bytes go most significant bit first, a bit is stored as 0 or 1, and an LLR is positive for 0.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

namespace otfsod {

// The LLR of a bit that is known.
constexpr float kCertainLlr = 1000;

struct Progress {
  bool holds;         // the code's own check, if it has one
  float unsatisfied;  // the share of its parity checks that fail
};

// Decodes one message at a time, on one thread. It must not outlive its code.
// Arrays of LLRs have room for padded(codeword_bits) + kMaxLanes, and those given end in zeros.
class Decoder {
 public:
  virtual ~Decoder() = default;

  // Begins a message whose bytes from `length` on are zeros.
  virtual void start(size_t /*length*/) {}

  // An iterative decoder goes on from where it was, with new LLRs. NaN counts as 0.
  virtual Progress decode(const float* llrs, int iterations) = 0;

  // The rest are the best guess so far.
  virtual const uint8_t* message() const = 0;
  virtual void codeword(uint8_t* bits) = 0;

  // What the code adds to each bit's own LLR. It is infinite where the code's check holds.
  virtual void extrinsic(float* llrs) = 0;
};

// Safe to use from several threads at once.
class Code {
 public:
  virtual ~Code() = default;

  virtual size_t message_bytes() const = 0;
  virtual size_t codeword_bits() const = 0;
  virtual bool iterative() const { return false; }

  virtual void encode(const uint8_t* message, uint8_t* bits) const = 0;
  virtual std::unique_ptr<Decoder> decoder() const = 0;
};

}  // namespace otfsod
