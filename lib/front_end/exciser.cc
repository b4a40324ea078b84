#include "front_end/exciser.h"

#include <cmath>

#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

constexpr int kGroupBins = Spectrum::kGroupBins;

// All in floors. A Gaussian signal's bin passes the first once in 1e8 even where the channel is
// twice as strong as the floor says. A carrier passes it from 16 dB under the default signal.
constexpr float kNewSignal = 30;
constexpr float kKnownSignal = 10;
// A training frame's line stays under this at the peak of several equal echoes.
constexpr float kOverTraining = 4 * kNewSignal;
// A group with a mean under this has no such bin worth the search.
constexpr float kQuietGroup = 1.8f;
// The receiver's own filters hold off a neighbour that is less dense than this.
constexpr float kNeighbour = 8;
// A skirt ends where taking a bin out would cost about as much as it gains.
constexpr float kSkirt = 2.5f;
constexpr int kSkirtBins = 3;

}  // namespace

Exciser::Exciser(const Layout& layout, Spectrum& spectrum)
    : spectrum_(spectrum), hop_(layout.hop()), latest_(2 * hop_), earlier_(2 * hop_) {
  runs_.reserve(hop_);
  earlier_runs_.reserve(hop_);
}

bool Exciser::choose() {
  std::swap(runs_, earlier_runs_);
  runs_.clear();
  const Bins band = spectrum_.band();
  for (int first = 0; first < spectrum_.size(); first += kGroupBins) {
    const int group = first / kGroupBins, end = first + kGroupBins;
    const float level = spectrum_.group_power(group) / spectrum_.floor();
    if (level < kQuietGroup) continue;
    if (first < band.first || first >= band.end) {
      if (level > kNeighbour) add_run({first, end});
      continue;
    }
    const float floor = spectrum_.floor_near(group);
    for (int bin = first; bin < end; ++bin) {
      if (!runs_.empty() && bin < runs_.back().end) continue;
      if (is_narrow_signal(bin, floor)) add_run({bin, bin + 1});
    }
  }
  return !runs_.empty();
}

bool Exciser::was_chosen(int bin) const {
  return std::any_of(earlier_runs_.begin(), earlier_runs_.end(),
                     [bin](const Bins& run) { return run.first <= bin && bin < run.end; });
}

bool Exciser::is_narrow_signal(int bin, float floor) {
  const float* powers = spectrum_.powers();
  const float power = powers[bin];
  if (power < kKnownSignal * floor) return false;
  if (power < powers[std::max(bin - 1, 0)]) return false;
  if (power < powers[std::min(bin + 1, spectrum_.size() - 1)]) return false;
  const bool known = was_chosen(bin);
  if (power < kNewSignal * floor && !known) return false;
  if (power < kOverTraining * floor && !known && spectrum_.lies_on_comb(bin, powers)) return false;
  const auto cosine = spectrum_.is_cosine_tone(bin, powers, spectrum_.floor());
  return known ? cosine != Spectrum::Cosine::kYes : cosine == Spectrum::Cosine::kNo;
}

void Exciser::add_run(Bins run) {
  const float* powers = spectrum_.powers();
  const int size = spectrum_.size(), lowest = runs_.empty() ? 0 : runs_.back().end;
  const auto in_skirt = [&](int bin, int direction) {
    float sum = 0;
    for (int i = 0; i < kSkirtBins; ++i) sum += powers[(bin + direction * i + size) % size];
    return sum > kSkirtBins * kSkirt * spectrum_.floor();
  };
  if (run.end <= lowest) return;
  while (run.first > lowest && in_skirt(run.first - 1, -1)) --run.first;
  while (run.end < size && in_skirt(run.end, +1)) ++run.end;
  if (!runs_.empty() && run.first <= lowest) {
    runs_.back().end = run.end;
  } else {
    runs_.push_back(run);
  }
}

const cfloat* Exciser::interference() {
  std::swap(latest_, earlier_);
  const bool has_earlier = has_latest_;
  has_latest_ = !runs_.empty();
  if (!has_latest_) return has_earlier ? &earlier_[hop_] : nullptr;
  spectrum_.synthesise(runs_, latest_.data());
  if (has_earlier) subtract(-1, &earlier_[hop_], hop_, latest_.data());
  return latest_.data();
}

void Exciser::report(int64_t start, RemovalLog& log) const {
  const double size = spectrum_.size(), blur = Spectrum::kToneVariance / (size * size);
  for (const Bins& run : runs_) {
    // The window smears a signal at one end of the spectrum into the other.
    const bool wraps = runs_.front().first == 0 && runs_.back().end == spectrum_.size();
    const bool at_end = &run == &runs_.front() || &run == &runs_.back();
    if (wraps && at_end && run.end - run.first <= 2 * kGroupBins) continue;
    Removal removal{Removal::kInBand, start, start + hop_, double(hop_)};
    for (int bin = run.first; bin < run.end; ++bin) {
      const double energy = spectrum_.powers()[bin] / Spectrum::kNoiseBandwidth * hop_;
      const double frequency = spectrum_.frequency(bin);
      removal.energy += energy;
      removal.first_moment += energy * frequency;
      removal.second_moment += energy * (frequency * frequency - blur);
    }
    if (std::abs(removal.frequency()) > spectrum_.frequency(spectrum_.band().end)) {
      removal.kind = Removal::kNeighbour;
    }
    log.add(removal);
  }
}

}  // namespace otfsod::front_end
