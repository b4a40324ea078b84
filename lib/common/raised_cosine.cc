#include "common/raised_cosine.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "common/types.h"

namespace otfsod {
namespace {

constexpr int kStepsPerSample = 1024;

double sinc(double t) { return t == 0 ? 1 : std::sin(kPi * t) / (kPi * t); }

std::vector<double> tabulate() {
  std::vector<double> table(kPulseReach * kStepsPerSample + 1);
  for (size_t i = 0; i < table.size(); ++i) {
    if (i > 0 && i % kStepsPerSample == 0) continue;
    const double t = double(i) / kStepsPerSample;
    // This form of the taper has no 0 / 0 at t = 1 / (2 roll-off).
    table[i] = sinc(t) * kPi / 4 * (sinc(kRollOff * t + 0.5) + sinc(kRollOff * t - 0.5));
  }
  return table;
}

const std::vector<double> kTable = tabulate();

}  // namespace

float raised_cosine(double t) {
  if (!(std::abs(t) < kPulseReach)) return 0;
  const double position = std::abs(t) * kStepsPerSample;
  const int i = int(position);
  return float(kTable[i] + (position - i) * (kTable[i + 1] - kTable[i]));
}

void raised_cosine_taps(double latest, int count, float* values, float* slopes) {
  const double position = latest * kStepsPerSample, whole = std::floor(position);
  const int last = int(kTable.size()) - 1;
  for (int i = 0, step = int(whole); i < count; ++i, step -= kStepsPerSample) {
    const double low = kTable[std::min(std::abs(step), last)];
    const double rise = kTable[std::min(std::abs(step + 1), last)] - low;
    values[i] = float(low + (position - whole) * rise);
    slopes[i] = float(-rise * kStepsPerSample);
  }
}

double root_raised_cosine_spectrum(double f) {
  const double edge = (std::abs(f) - (1 - kRollOff) / 2) / kRollOff;
  return std::cos(kPi / 2 * std::clamp(edge, 0.0, 1.0));
}

double root_raised_cosine(double t) {
  return (1 - kRollOff) * sinc((1 - kRollOff) * t) +
         kRollOff * (sinc(kRollOff * t + 0.25) * std::cos(kPi * (t + 0.25)) +
                     sinc(kRollOff * t - 0.25) * std::cos(kPi * (t - 0.25)));
}

}  // namespace otfsod
