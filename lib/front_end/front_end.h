#pragma once

#include <optional>

#include "front_end/blanker.h"
#include "front_end/notcher.h"

namespace otfsod::front_end {

// Stream to stream: blank pulses, notch, then blank the pulses that a stronger signal had hidden.
// All three work in place, one behind the other, on one ring of steps.
class FrontEnd {
 public:
  explicit FrontEnd(const Layout& layout);

  // Samples taken and not yet given.
  int64_t held() const { return taken_ - given_; }

  // `out` lies apart from `samples`, and has room for held() + count. Returns how many it was
  // given.
  int64_t process(const cfloat* samples, int64_t count, cfloat* out);

  // Gives the held() samples, and forgets the band, since a break may follow.
  void flush(cfloat* out);

  const RemovalLog& log() const { return log_; }

 private:
  struct Stages {
    Stages(const Layout& layout, RemovalLog& log, int64_t origin);

    Steps steps;
    Blanker first_blanker;
    Notcher notcher;
    Blanker second_blanker;
    int64_t filled = 0, notched = 0;  // steps that have entered the first and the last stage
  };

  cfloat* run_step(cfloat* out);

  const Layout layout_;
  const int step_;
  RemovalLog log_;
  std::optional<Stages> stages_;
  std::vector<float> powers_;
  int partial_ = 0;  // samples in the step being filled
  int64_t taken_ = 0, given_ = 0;
};

}  // namespace otfsod::front_end
