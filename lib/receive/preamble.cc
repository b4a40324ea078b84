#include "receive/preamble.h"

#include <algorithm>

#include "common/fft.h"
#include "common/raised_cosine.h"
#include "common/vector_ops.h"

namespace otfsod {
namespace {

// The slope takes up the remainder, which leaves an error 55 dB down.
constexpr int kShiftsPerSymbol = 16;

}  // namespace

Preamble::Preamble(const cfloat* period, int rows, int samples_per_symbol, int tone)
    : length(rows * samples_per_symbol),
      width(padded(length)),
      tone(tone),
      shifts(std::max(1, kShiftsPerSymbol / samples_per_symbol)),
      matched_spectrum(length),
      waveforms(size_t(shifts + 1) * kWaveforms * 2 * width) {
  Buffer<cfloat> block(length), whole(length), spectrum(length);
  for (int m = 0; m < rows; ++m) block[m * samples_per_symbol] = period[m];
  Fft(length, Fft::kForward)(block.data(), whole.data());
  const auto signed_bin = [&](int f) { return 2 * f < length ? f : f - length; };
  const auto radians = [&](int f) { return 2 * kPi * signed_bin(f) / length; };
  for (int f = 0; f < length && samples_per_symbol > 1; ++f) {
    whole[f] *=
        float(samples_per_symbol * root_raised_cosine_spectrum(double(signed_bin(f)) / rows));
  }
  // The tones say nothing of timing, and would hide the pilot.
  Buffer<cfloat> matched = whole;
  if (tone) matched[tone] = matched[length - tone] = 0;
  const double energy = energy_of(matched.data(), length);
  double slope_energy = 0;
  for (int f = 0; f < length; ++f) {
    matched_spectrum[f] = std::conj(matched[f]) / float(std::sqrt(energy));
    slope_energy += std::norm(matched[f]) * radians(f) * radians(f);
  }
  matched_energy = length / energy;

  const Fft inverse(length, Fft::kInverse);
  const double scales[kWaveforms] = {1 / energy, 1 / slope_energy, 1.0 / length, 1.0 / length};
  float* out = waveforms.data();
  for (int shift = 0; shift <= shifts; ++shift) {
    for (int which = 0; which < kWaveforms; ++which, out += 2 * width) {
      const bool slope = which == kMatchedSlope || which == kWholeSlope;
      for (int f = 0; f < length; ++f) {
        const cdouble factor = std::polar(scales[which], radians(f) * shift / shifts);
        spectrum[f] = (which < kWhole ? matched : whole)[f] *
                      cfloat(slope ? factor * cdouble(0, -radians(f)) : factor);
      }
      inverse(spectrum.data(), block.data());
      split(block.data(), length, 1, out, out + width);
    }
  }
}

}  // namespace otfsod
