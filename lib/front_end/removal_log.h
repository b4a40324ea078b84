// What the front end has lately removed.
#pragma once

#include <cstdint>
#include <mutex>
#include <vector>

namespace otfsod::front_end {

struct Removal {
  enum Kind { kPulses, kInBand, kNeighbour };

  Kind kind = kPulses;
  int64_t start = 0, end = 0;  // the samples between which it was seen
  double samples = 0;          // those of them in which it was present
  // Its energy, and the same weighted by frequency and by frequency squared, in cycles per sample.
  double energy = 0, first_moment = 0, second_moment = 0;

  double frequency() const { return first_moment / energy; }
  // Of a flat spectrum with the same variance.
  double bandwidth() const;
};

// One thread may add while others read. The oldest entries give way, so memory is bounded.
class RemovalLog {
 public:
  // Like removals within an `epoch` of samples share an entry. Frequencies within `resolution`
  // are alike.
  RemovalLog(int64_t epoch, double resolution);

  void add(const Removal& removal);

  // One total for each interferer in samples start..end-1.
  std::vector<Removal> between(int64_t start, int64_t end) const;

 private:
  bool alike(const Removal& a, const Removal& b) const;

  int64_t epoch_;
  double resolution_;
  mutable std::mutex mutex_;
  std::vector<Removal> entries_;
  int64_t count_ = 0;
};

}  // namespace otfsod::front_end
