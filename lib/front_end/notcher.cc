#include "front_end/notcher.h"

#include <cmath>
#include <numeric>

#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

// A carrier too weak to be seen as a rise then does 12 dB less harm than it would in a frame.
constexpr int kRoutineHops = 8;
// Once this many spectra have shown nothing new, which is enough for the faintest line, they are
// taken more seldom: still once in 48 blocks.
constexpr int kQuietLooks = 32, kQuietHops = 3 * kRoutineHops;

// Over the highest power of the last 64 blocks. Fading often makes the first, which only costs
// time, but hardly ever the second, which could hold back the end of a burst.
constexpr float kSlightRise = 1.15f, kSuddenRise = 2;
constexpr int kHoldSteps = 12;
// After a sudden rise: enough spectra to find a burst's leak within its training frame.
constexpr int kSlightAlertHops = 3, kSuddenAlertHops = 24;

// It goes on holding for as long as it has been excising, up to this, for signals that are keyed.
constexpr int kMaxHangHops = 32;

// Enough to reach from a training frame into its data.
constexpr int kFineSearches = 5;
constexpr size_t kMaxCentres = 8;

float sum(const float* values, int count) { return std::reduce(values, values + count); }

}  // namespace

Notcher::Notcher(const Layout& layout, Steps& steps, RemovalLog& log, int64_t origin)
    : layout_(layout),
      cells_(layout.step_cells()),
      steps_(steps),
      log_(log),
      origin_(origin),
      spectrum_(layout),
      exciser_(layout, spectrum_),
      finder_(layout, spectrum_),
      canceller_(layout),
      powers_(kDelay + 1, cells_),
      uncovered_(kDelay + 1, 1),
      step_powers_(2 * kRiseSteps, 1) {}

void Notcher::push(const float* powers) {
  const int64_t step = pushed_++;
  std::copy_n(powers, cells_, powers_[step]);
  *uncovered_[step] = false;
  if (!canceller_.is_idle() && canceller_.process(steps_.writable(step), powers)) {
    cell_powers(steps_[step], cells_, layout_.cell(), powers_[step]);
    *uncovered_[step] = sum(powers_[step], cells_) < sum(powers, cells_) / 2;
  }
  watch_for_rise(step);
  if (!holding_) released_ = pushed_;
  if (pushed_ % kHopSteps) return;

  canceller_.report(origin_ + (pushed_ - kHopSteps) * layout_.step(), log_);
  const int hops = quiet_looks_ < kQuietLooks ? kRoutineHops : kQuietHops;
  if (holding_ || pushed_ <= alert_until_ || pushed_ % (hops * kHopSteps) == 0) look();
}

void Notcher::remeasure(int64_t step) {
  const int cell = layout_.cell();
  float* powers = powers_[step];
  for (int c = 0; c < cells_; ++c) {
    if (powers[c] == 0) std::fill_n(steps_.writable(step) + c * cell, cell, cfloat{});
  }
  cell_powers(steps_[step], cells_, cell, powers);
}

void Notcher::watch_for_rise(int64_t step) {
  *step_powers_[step] = sum(powers_[step], cells_) / cells_;
  float latest = 0, before = 0;
  for (int i = 0; i < kRiseSteps; ++i) {
    latest += *step_powers_[step - i];
    before += *step_powers_[step - i - kRiseSteps];
  }
  float& hop_peak = hop_peaks_[step / kHopSteps % kRememberedHops];
  if (step % kHopSteps == 0) {
    hop_peak = 0;
    peak_ = *std::max_element(hop_peaks_.begin(), hop_peaks_.end());
  }
  hop_peak = std::max(hop_peak, before);
  peak_ = std::max(peak_, before);

  if (latest <= kSlightRise * peak_) return;
  const bool sudden = latest > kSuddenRise * peak_;
  const int hops = sudden ? kSuddenAlertHops : kSlightAlertHops;
  alert_until_ = std::max(alert_until_, step + hops * kHopSteps);
  if (!sudden) return;
  holding_ = true;
  hold_until_ = std::max(hold_until_, step + kHoldSteps);
  finder_.restart();
  quiet_looks_ = 0;
  search_at_ = step + FineSearch::kSteps * 7 / 8;
}

void Notcher::look() {
  bool found = false;
  if (spectrum_.take(steps_, pushed_)) {
    found = exciser_.choose();
    adopt_lines();
    if (searches_left_ && pushed_ >= search_at_) search_finely();
  } else {
    exciser_.choose_nothing();
  }
  excised_hops_ = std::clamp(excised_hops_ + (found ? 1 : -1), 0, kMaxHangHops);
  quiet_looks_ = found || searches_left_ ? 0 : std::min(quiet_looks_ + 1, kQuietLooks);
  holding_ = excised_hops_ || pushed_ < hold_until_;
  excise();
  released_ = std::max(released_, holding_ ? pushed_ - kHopSteps : pushed_);
}

void Notcher::adopt_lines() {
  for (const auto& line : finder_.look()) {
    if (line.may_be_training) {
      canceller_.adopt(line.frequency, Canceller::kDoubtful);
      continue;
    }
    if (!line.faint) canceller_.adopt(line.frequency, Canceller::kRough);
    if (centres_.size() < kMaxCentres) centres_.push_back(line.frequency);
    searches_left_ = kFineSearches;
  }
  if (searches_left_) alert_until_ = std::max(alert_until_, search_at_ + kHopSteps);
}

void Notcher::search_finely() {
  if (!fine_search_) fine_search_.emplace(layout_);
  for (const auto& line : fine_search_->find(steps_, pushed_, centres_, spectrum_.floor())) {
    canceller_.adopt(line.frequency,
                     line.may_be_training ? Canceller::kPreciseButDoubtful : Canceller::kPrecise);
  }
  search_at_ = pushed_ + FineSearch::kSteps / 2;
  if (!--searches_left_) centres_.clear();
}

void Notcher::excise() {
  const cfloat* interference = exciser_.interference();
  const int64_t first = pushed_ - kSpectrumSteps;
  const int size = layout_.step();
  if (!interference || released_ >= first + kHopSteps) return;
  for (int64_t step = std::max(first, released_); step < first + kHopSteps; ++step) {
    subtract(1, interference + (step - first) * size, size, steps_.writable(step));
    remeasure(step);
    *uncovered_[step] = true;
  }
  exciser_.report(origin_ + (first + kHopSteps / 2) * size, log_);
}

}  // namespace otfsod::front_end
