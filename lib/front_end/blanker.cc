#include "front_end/blanker.h"

#include <array>
#include <cmath>
#include <numeric>

namespace otfsod::front_end {
namespace {

// Levels are taken from the powers of runs of this many cells. In Gaussian noise a tenth of them
// are over 1.23 times the mean.
constexpr int kRunCells = 4;
constexpr int kPastBlocks = 32;
constexpr int kMaxRuns = 160;

// The mean of so many cells is a pulse if it is so many times the level. Each is what a Gaussian
// signal that fills half the band passes once in 1e8.
struct Scale {
  int cells;
  float threshold;
};
constexpr std::array<Scale, 3> kScales{{{1, 5.5f}, {4, 2.8f}, {16, 1.9f}}};

// Beside a pulse, a cell above this belongs to it. Blanking gains from twice the mean power on.
constexpr float kEdge = 1.7f;

// Fading spreads the powers. A steady signal's top tenth begins under this many times its median;
// Rayleigh fading's at 3.3 times, and its peaks need the most room that is given.
constexpr float kSteadySpread = 1.35f;
constexpr float kMaxFadingRoom = 4;

// After a lasting rise the level is this many times the new median, since its fading is unknown.
constexpr float kRiseRoom = 2.5f;

// A peak recurs if other blocks have one of twice the level there, and of this share of its power.
constexpr float kRecurringPeak = 2;
constexpr float kRecurringShare = 0.05f;
constexpr int kMaxRecurrences = 8;

}  // namespace

Blanker::Blanker(const Layout& layout, Steps& steps, RemovalLog& log, int64_t origin)
    : layout_(layout),
      cells_(layout.step_cells()),
      cell_shift_(std::ilogb(cells_)),
      past_steps_(layout.steps_in(std::max(kPastBlocks, 2 * layout.verdict_blocks))),
      delay_(delay(layout)),
      steps_(steps),
      log_(log),
      origin_(origin),
      powers_(past_steps_ + delay_ + 2, cells_),
      judged_(delay_ + 2, 1),
      suspect_(cells_),
      marked_(cells_),
      sample_(kMaxRuns) {}

void Blanker::push(const float* powers, bool judged) {
  std::copy_n(powers, cells_, powers_[pushed_]);
  *judged_[pushed_++] = judged;
}

bool Blanker::release() {
  if (released_ == pushed_) return false;
  if (!waiting_) waiting_ = *judged_[released_] && stands_above_past();
  if (waiting_ && pushed_ - released_ < delay_) return false;
  if (waiting_) {
    const float future = quantile(sample_.data(), gather(released_ + 1, released_ + delay_), 0.5);
    const float level = std::max(past_level_, future > past_top_ ? kRiseRoom * future : 0);
    discount_recurring(+1, level);
    mark_pulses(level);
    blank();
  }
  in_pulse_ = waiting_ && marked_.back();
  waiting_ = false;
  ++released_;
  return true;
}

bool Blanker::stands_above_past() {
  const int64_t age = released_ - measured_at_;
  if (age > past_steps_) measure_past();
  std::copy_n(powers_[released_], cells_, suspect_.begin());
  if (!mark_pulses(past_level_)) return false;
  discount_recurring(-1, past_level_);
  if (!mark_pulses(past_level_)) return false;
  if (age <= past_steps_ / kPastBlocks) return true;
  measure_past();
  return mark_pulses(past_level_);
}

float Blanker::cell_power(int64_t cell) const {
  return powers_[cell >> cell_shift_][cell & (cells_ - 1)];
}

// Fills `sample_` with the powers of runs spread over these steps, and returns how many.
int Blanker::gather(int64_t first_step, int64_t end_step) {
  const int64_t runs = (end_step - first_step) * cells_ / kRunCells;
  const int count = int(std::min<int64_t>(runs, kMaxRuns));
  for (int i = 0; i < count; ++i) {
    const int64_t first = first_step * cells_ + i * runs / count * kRunCells;
    float sum = 0;
    for (int c = 0; c < kRunCells; ++c) sum += cell_power(first + c);
    sample_[i] = sum / kRunCells;
  }
  return count;
}

void Blanker::measure_past() {
  const int count = gather(released_ - past_steps_, released_);
  const int half = count / 2;
  const float median = quantile(sample_.data(), count, 0.5);
  past_top_ = quantile(sample_.data() + half, count - half, 0.8);
  const float spread = median > 0 ? past_top_ / (kSteadySpread * median) : kMaxFadingRoom;
  past_level_ = past_top_ * std::clamp(spread * spread, 1.f, kMaxFadingRoom);
  measured_at_ = released_;
}

// Whether this place passes `power` in the blocks before or after. The past has been blanked, so a
// few blocks of it are proof enough; other pulses may lie in the future, so most of it must agree.
bool Blanker::recurs(int64_t cell, int direction, float power) const {
  const int blocks = std::min(kMaxRecurrences, layout_.verdict_blocks);
  int may_lack = int((direction < 0 ? 0.7 : 0.25) * blocks);
  for (int b = 0; b < blocks && may_lack >= 0; ++b) {
    const int64_t there = cell + direction * (int64_t(b + 1) * layout_.delay_bins / kCellSymbols);
    may_lack -=
        std::max({cell_power(there - 1), cell_power(there), cell_power(there + 1)}) <= power;
  }
  return may_lack >= 0;
}

void Blanker::discount_recurring(int direction, float level) {
  for (int c = 0; c < cells_; ++c) {
    if (suspect_[c] <= kEdge * level) continue;
    const float peak = std::max(kRecurringPeak * level, kRecurringShare * suspect_[c]);
    if (recurs(released_ * cells_ + c, direction, peak)) suspect_[c] = level;
  }
}

bool Blanker::mark_pulses(float level) {
  const float* power = suspect_.data();
  const float edge = kEdge * level;
  std::fill(marked_.begin(), marked_.end(), false);
  // The usual case, in a loop that the compiler vectorises.
  int raised = 0;
  for (int c = 0; c < cells_; ++c) raised += power[c] > kScales.back().threshold * level;
  if (!raised && !in_pulse_) return false;

  // A long weak pulse dips under the edge here and there.
  const auto inside = [&](int c) {
    return power[c] > edge ||
           (c > 0 && c + 1 < cells_ && std::min(power[c - 1], power[c + 1]) > edge);
  };
  bool any = false;
  for (const auto [width, threshold] : kScales) {
    for (int first = 0; first + width <= cells_; first += width) {
      const float* run = power + first;
      if (std::accumulate(run, run + width, 0.f) <= width * threshold * level) continue;
      // A strong pulse lifts the mean of a wide run that it does not fill.
      if (std::count(&marked_[first], &marked_[first] + width, true)) continue;
      for (int c = first; c < first + width; ++c) any |= marked_[c] = inside(c);
    }
  }
  marked_[0] |= in_pulse_ && inside(0);
  any |= marked_[0];
  for (int c = 1; c < cells_; ++c) marked_[c] |= marked_[c - 1] && inside(c);
  for (int c = cells_ - 1; c-- > 0;) marked_[c] |= marked_[c + 1] && inside(c);
  return any;
}

void Blanker::blank() {
  const int cell = layout_.cell();
  for (int c = 0; c < cells_; ++c) {
    if (!marked_[c]) continue;
    float& power = powers_[released_][c];
    const int64_t start = origin_ + (released_ * cells_ + c) * cell;
    log_.add({Removal::kPulses, start, start + cell, double(cell), double(power) * cell});
    std::fill_n(steps_.writable(released_) + c * cell, cell, cfloat{});
    power = 0;
  }
}

}  // namespace otfsod::front_end
