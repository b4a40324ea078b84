#pragma once

#include <array>
#include <optional>

#include "front_end/canceller.h"
#include "front_end/exciser.h"
#include "front_end/fine_search.h"
#include "front_end/line_finder.h"

namespace otfsod::front_end {

// Takes out what stands out in frequency, and decides when to look for it. On a clean band it
// passes each step on at once, and looks back at one spectrum in eight or fewer. It holds steps
// back only while it excises, and for a moment after a sudden rise, which may be a carrier's start.
class Notcher {
 public:
  // `origin` is the stream's sample at which step 0 begins.
  Notcher(const Layout& layout, Steps& steps, RemovalLog& log, int64_t origin);

  // Takes the next step, with the powers of its cells. Cells of no power stay zero.
  void push(const float* powers);

  // The steps before this one are final.
  int64_t released() const { return released_; }

  // Of a released step.
  const float* powers(int64_t step) const { return powers_[step]; }
  // Whether it lost enough to uncover a pulse.
  bool uncovered(int64_t step) const { return *uncovered_[step]; }

  // The most steps that it holds back, and that it looks back.
  static constexpr int kDelay = kSpectrumSteps, kHistory = FineSearch::kSteps;

 private:
  static constexpr int kRiseSteps = 4, kRememberedHops = 32;

  void remeasure(int64_t step);
  void watch_for_rise(int64_t step);
  void look();
  void adopt_lines();
  void search_finely();
  void excise();

  const Layout layout_;
  const int cells_;
  Steps& steps_;
  RemovalLog& log_;
  const int64_t origin_;
  Spectrum spectrum_;
  Exciser exciser_;
  LineFinder finder_;
  Canceller canceller_;
  std::optional<FineSearch> fine_search_;
  std::vector<double> centres_;  // around which to search finely
  int64_t search_at_ = 0;        // the step from which the next search is due
  int searches_left_ = 0;

  Ring<float> powers_;
  Ring<uint8_t> uncovered_;
  int64_t pushed_ = 0, released_ = 0;
  bool holding_ = false;
  int64_t hold_until_ = 0, alert_until_ = 0;  // steps
  int excised_hops_ = 0, quiet_looks_ = 0;

  Ring<float> step_powers_;
  std::array<float, kRememberedHops> hop_peaks_{};  // of the mean power of kRiseSteps steps
  float peak_ = 0;                                  // the highest of them
};

}  // namespace otfsod::front_end
