#include "front_end/front_end.h"

#include <cmath>

#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

constexpr float kAbsurd = 1e15f;
constexpr int kEpochHops = 8;

// Samples ahead at which memory is fetched, so that it comes while a step is worked on.
constexpr int kAhead = 512;

template <bool kToWrite>
void prefetch(const cfloat* samples, int count) {
  for (int i = 0; i < count; i += 64 / sizeof(cfloat)) __builtin_prefetch(samples + i, kToWrite, 2);
}

// Samples that are not finite, or whose squares could not be summed.
void zero_absurd(cfloat* samples, int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    if (!(std::abs(samples[i].real()) + std::abs(samples[i].imag()) < kAbsurd)) samples[i] = 0;
  }
}

}  // namespace

FrontEnd::Stages::Stages(const Layout& layout, RemovalLog& log, int64_t origin)
    : steps(2 * Blanker::delay(layout) + Notcher::kHistory, layout.step()),
      first_blanker(layout, steps, log, origin),
      notcher(layout, steps, log, origin),
      second_blanker(layout, steps, log, origin) {}

FrontEnd::FrontEnd(const Layout& layout)
    : layout_(layout),
      step_(layout.step()),
      log_(int64_t{kEpochHops} * layout.hop(), 1.0 / layout.spectrum()),
      powers_(layout.step_cells()) {}

int64_t FrontEnd::process(const cfloat* samples, int64_t count, cfloat* out) {
  if (count && !stages_) stages_.emplace(layout_, log_, taken_);
  const int64_t given_before = given_;
  taken_ += count;
  for (const cfloat* end = samples + count; samples < end;) {
    const int part = int(std::min<int64_t>(step_ - partial_, end - samples));
    prefetch<false>(samples + kAhead, part);
    prefetch<true>(out + kAhead, part);
    if (part == step_) {
      stages_->steps.borrow(stages_->filled, samples);
    } else {
      std::copy_n(samples, part, stages_->steps.room(stages_->filled) + partial_);
    }
    samples += part;
    partial_ += part;
    if (partial_ == step_) out = run_step(out);
  }
  if (count) {
    const auto& stages = *stages_;
    const int64_t looked_at = stages.first_blanker.released() - Notcher::kHistory;
    stages_->steps.keep(std::min(looked_at, stages.second_blanker.released()), stages.filled);
  }
  return given_ - given_before;
}

void FrontEnd::flush(cfloat* out) {
  while (held()) {
    std::fill_n(stages_->steps.room(stages_->filled) + partial_, step_ - partial_, cfloat{});
    out = run_step(out);
  }
  stages_.reset();
}

cfloat* FrontEnd::run_step(cfloat* out) {
  auto& [steps, first_blanker, notcher, second_blanker, filled, notched] = *stages_;
  const int64_t step = filled++;
  partial_ = 0;
  const int cells = int(powers_.size()), cell = step_ / cells;
  cell_powers(steps[step], cells, cell, powers_.data());
  const float limit = kAbsurd * kAbsurd / float(2 * cell);
  int sound = 0;
  for (const float power : powers_) sound += power < limit;
  if (sound < cells) {
    zero_absurd(steps.writable(step), step_);
    cell_powers(steps[step], cells, cell, powers_.data());
  }

  first_blanker.push(powers_.data(), true);
  while (first_blanker.release()) {
    notcher.push(first_blanker.powers(first_blanker.released() - 1));
    for (; notched < notcher.released(); ++notched) {
      second_blanker.push(notcher.powers(notched), notcher.uncovered(notched));
      while (second_blanker.release()) {
        const int64_t count = std::min<int64_t>(step_, held());
        out = std::copy_n(steps[second_blanker.released() - 1], count, out);
        given_ += count;
      }
    }
  }
  return out;
}

}  // namespace otfsod::front_end
