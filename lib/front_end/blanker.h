#pragma once

#include "front_end/steps.h"
#include "front_end/removal_log.h"

namespace otfsod::front_end {

// A pulse blanker. A pulse is what stands above both the past and the future: a burst's start
// fails the second test, and so does the cosine training's pulse, which recurs every block.
// Only a step that stands above the past has to wait for the future.
class Blanker {
 public:
  // `origin` is the stream's sample at which step 0 begins.
  Blanker(const Layout& layout, Steps& steps, RemovalLog& log, int64_t origin);

  // Takes the next step, with the powers of its cells. It is left alone unless `judged`.
  void push(const float* powers, bool judged);

  // Whether one more step is now final. Its number is then `released() - 1`.
  bool release();
  int64_t released() const { return released_; }

  // Of a released step. They are zero where it was blanked.
  const float* powers(int64_t step) const { return powers_[step]; }

  // The most steps that it holds back.
  static int64_t delay(const Layout& layout) { return layout.steps_in(layout.verdict_blocks) + 2; }

 private:
  float cell_power(int64_t cell) const;
  bool recurs(int64_t cell, int direction, float power) const;
  int gather(int64_t first_step, int64_t end_step);
  void measure_past();
  void discount_recurring(int direction, float level);
  bool mark_pulses(float level);
  bool stands_above_past();
  void blank();

  const Layout layout_;
  const int cells_, cell_shift_;
  const int64_t past_steps_, delay_;
  Steps& steps_;
  RemovalLog& log_;
  const int64_t origin_;

  Ring<float> powers_;
  Ring<uint8_t> judged_;
  int64_t pushed_ = 0, released_ = 0;
  bool waiting_ = false;   // for the future of step `released_`
  bool in_pulse_ = false;  // at the end of the step before it

  int64_t measured_at_ = 0;  // the step whose past the next two describe
  float past_top_ = 0;       // the power that a tenth of it exceeds
  float past_level_ = 0;     // the same, with room for fading

  std::vector<float> suspect_;  // the step's powers, less what recurs
  std::vector<uint8_t> marked_;
  std::vector<float> sample_;
};

}  // namespace otfsod::front_end
