// The pulse that interpolates between samples, and its root, which shapes the radio's signal.
#pragma once

namespace otfsod {

constexpr double kRollOff = 0.25;

// The raised cosine is cut off this many samples from its centre, where it is below -70 dB.
constexpr int kPulseReach = 16;

// 1 at t = 0 and 0 at every other whole t. Read from a table; the error is under 1e-6.
float raised_cosine(double t);

// values[i] = raised_cosine(latest - i), and slopes[i] is its derivative in a delay of the pulse.
void raised_cosine_taps(double latest, int count, float* values, float* slopes);

// Unit energy, with t in symbols, and not cut off.
double root_raised_cosine(double t);

// Its spectrum at f symbol rates, which is 1 in the middle.
double root_raised_cosine_spectrum(double f);

}  // namespace otfsod
