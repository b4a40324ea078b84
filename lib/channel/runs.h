// The emulator works in whole runs at fixed places in the stream, and keeps the part asked for.
// So every sample is rounded the same way however the stream is cut up.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace otfsod {

constexpr int kRun = 256;

// Calls visit(start, from, to) for each run that holds some of the samples first..first+count-1:
// they are start+from..start+to-1.
template <class Visit>
void for_each_run(int64_t first, int64_t count, Visit visit) {
  const int64_t end = first + count;
  for (int64_t at = first; at < end;) {
    const int64_t start = at & -int64_t{kRun};
    const int64_t stop = std::min(start + kRun, end);
    visit(start, int(at - start), int(stop - start));
    at = stop;
  }
}

// A phase of turns + slope i + curve i^2 at sample i of a run. Whole turns are dropped in double
// precision, so that floats suffice within the run however long the stream has been going.
struct RunPhase {
  RunPhase(double at_start, double frequency, double rate)
      : turns(float(at_start - std::rint(at_start))),
        slope(float(frequency - std::rint(frequency))),
        curve(float(rate / 2)) {}

  float turns, slope, curve;
};

}  // namespace otfsod
