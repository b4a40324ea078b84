#include "front_end/removal_log.h"

#include <algorithm>
#include <cmath>

namespace otfsod::front_end {
namespace {

// On the default grid, four seconds of eight interferers.
constexpr int64_t kEntries = 1 << 15;

// Entries come in the order of the stages, not quite that of the stream.
constexpr int kDisorderEpochs = 8;

// In resolutions: 30 kHz by default.
constexpr double kMaxWander = 8;

void merge(const Removal& part, Removal& total) {
  // Two stages may each remove some of one interferer at the same time.
  const int64_t shared = std::min(part.end, total.end) - std::max(part.start, total.start);
  total.samples = std::max({total.samples + part.samples - double(std::max<int64_t>(0, shared)),
                            total.samples, part.samples});
  total.start = std::min(total.start, part.start);
  total.end = std::max(total.end, part.end);
  total.energy += part.energy;
  total.first_moment += part.first_moment;
  total.second_moment += part.second_moment;
}

}  // namespace

double Removal::bandwidth() const {
  return std::sqrt(12 * std::max(0.0, second_moment / energy - frequency() * frequency()));
}

RemovalLog::RemovalLog(int64_t epoch, double resolution) : epoch_(epoch), resolution_(resolution) {
  entries_.reserve(kEntries);
}

bool RemovalLog::alike(const Removal& a, const Removal& b) const {
  if (a.kind != b.kind) return false;
  if (a.kind == Removal::kPulses) return true;
  if (a.kind == Removal::kNeighbour) return (a.frequency() < 0) == (b.frequency() < 0);
  // A signal's start is wide, and must not gather all that lies under it.
  const double first = a.bandwidth(), second = b.bandwidth();
  const double reach = resolution_ + std::min(first, second) +
                       std::min(std::max(first, second) / 2, kMaxWander * resolution_);
  return std::abs(a.frequency() - b.frequency()) < reach;
}

void RemovalLog::add(const Removal& removal) {
  if (!(removal.energy > 0)) return;
  const std::lock_guard lock(mutex_);
  for (int64_t i = count_ - 1; i >= std::max<int64_t>(0, count_ - kEntries); --i) {
    Removal& entry = entries_[i % kEntries];
    if (entry.start / epoch_ != removal.start / epoch_) break;
    if (alike(entry, removal)) return merge(removal, entry);
  }
  if (count_ < kEntries) entries_.emplace_back();
  entries_[count_++ % kEntries] = removal;
}

std::vector<Removal> RemovalLog::between(int64_t start, int64_t end) const {
  std::vector<Removal> totals;
  const std::lock_guard lock(mutex_);
  for (int64_t i = count_ - 1; i >= std::max<int64_t>(0, count_ - kEntries); --i) {
    Removal part = entries_[i % kEntries];
    if (part.end + kDisorderEpochs * epoch_ < start) break;
    const int64_t first = std::max(start, part.start), last = std::min(end, part.end);
    if (first >= last) continue;
    const double share = double(last - first) / double(part.end - part.start);
    for (double* sum : {&part.samples, &part.energy, &part.first_moment, &part.second_moment}) {
      *sum *= share;
    }
    part.start = first;
    part.end = last;
    const auto total = std::find_if(totals.begin(), totals.end(),
                                    [&](const Removal& other) { return alike(other, part); });
    if (total == totals.end()) {
      totals.push_back(part);
    } else {
      merge(part, *total);
    }
  }
  // A wandering signal's parts may show that they belong together only once they are summed.
  for (size_t i = totals.size(); i-- > 1;) {
    const auto total = std::find_if(totals.begin(), totals.begin() + i,
                                    [&](const Removal& other) { return alike(other, totals[i]); });
    if (total == totals.begin() + i) continue;
    merge(totals[i], *total);
    totals.erase(totals.begin() + i);
  }
  return totals;
}

}  // namespace otfsod::front_end
