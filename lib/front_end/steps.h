#pragma once

#include "front_end/layout.h"

namespace otfsod::front_end {

// The latest steps of the stream. On a clean band none is changed, so a step stays in the caller's
// memory until it is to be written or the call ends, and most are never copied here.
class Steps {
 public:
  Steps(int64_t count, int size) : size_(size), own_(count, size), borrowed_(count, 1) {}

  const cfloat* operator[](int64_t step) const {
    return *borrowed_[step] ? *borrowed_[step] : own_[step];
  }

  void borrow(int64_t step, const cfloat* samples) { *borrowed_[step] = samples; }

  // Room for a step that comes in parts.
  cfloat* room(int64_t step) {
    *borrowed_[step] = nullptr;
    return own_[step];
  }

  cfloat* writable(int64_t step) {
    if (*borrowed_[step]) std::copy_n(*borrowed_[step], size_, own_[step]);
    return room(step);
  }

  // Copies these steps, and lets go of all others.
  void keep(int64_t first, int64_t end) {
    for (int64_t step = first; step < end; ++step) writable(step);
    borrowed_.fill(nullptr);
  }

 private:
  int size_;
  Ring<cfloat> own_;
  Ring<const cfloat*> borrowed_;
};

}  // namespace otfsod::front_end
