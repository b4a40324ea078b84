#include "front_end/canceller.h"

#include <cmath>

#include "front_end/loops.h"

namespace otfsod::front_end {
namespace {

// A leak on each of several paths, DC and a few spurs.
constexpr int kMaxTones = 16;

// A loop starts quick and slows down, to a notch that takes 1e-4 of the default signal.
constexpr double kShortestMemory = 8, kLongestMemory = 64;
constexpr double kMemoryGrowth = 0.3;

// Powers, against what noise alone would leave in the same mean.
constexpr double kAppears = 8, kVanishes = 2.5, kLagging = 8;
constexpr double kBiasMemory = 16, kNoiseMemory = 64;
constexpr double kJump = 14, kJumpMemory = 4;

// Radians. Noise seldom shows more, even in the weakest tone.
constexpr double kMaxLead = 6;

constexpr int kQuickTrialSteps = 8;
// A loop goes on hearing a tone for this long after it has ended.
constexpr int64_t kFadingSteps = 3 * kLongestMemory;
constexpr int kSettlingSteps = 96;
// A leak comes back with the next burst.
constexpr int kAbsentFrames = 4;

// In cycles per step: a tone this near to another is the same one.
constexpr double kSameTone = 0.008;
// The wave is made anew when it slips by this many radians in a step, or leaves half as much
// error as the notch does.
constexpr double kMaxSlip = 0.012, kMaxSlipError = 0.25 / kLongestMemory;

}  // namespace

Canceller::Canceller(const Layout& layout)
    : step_(layout.step()),
      cell_(layout.cell()),
      frame_steps_(layout.steps_in(layout.doppler_bins)),
      tones_(kMaxTones) {
  for (Tone& tone : tones_) tone.wave.resize(step_);
}

void Canceller::adopt(double frequency, Knowledge knowledge) {
  const bool precise = knowledge == kPrecise || knowledge == kPreciseButDoubtful;
  const bool doubtful = knowledge == kDoubtful || knowledge == kPreciseButDoubtful;
  for (int i = 0; i < count_; ++i) {
    Tone& tone = tones_[i];
    const bool is_doubted = tone.trial > kQuickTrialSteps;
    const double reach = precise && !is_doubted ? kSameTone : 1.0 / kSpectrumSteps;
    if (std::abs(frequency - tone.frequency) * step_ >= reach) continue;
    // A finer spectrum does not tell a carrier from a training frame's tone.
    if (knowledge == kRough) tone.trial = std::min<int64_t>(tone.trial, kQuickTrialSteps);
    return;
  }
  if (count_ == kMaxTones) return;
  Tone& tone = tones_[count_++];
  Buffer<cfloat> wave = std::move(tone.wave);
  tone = {};
  tone.wave = std::move(wave);
  tone.frequency = frequency;
  tone.memory = precise ? kLongestMemory : kShortestMemory;
  tone.trial =
      doubtful ? frame_steps_ + std::max(frame_steps_ / 2, kFadingSteps) : kQuickTrialSteps;
  if (std::abs(frequency) * step_ < kSameTone / 2) pause(tone);
  tune(tone);
}

// Stops following the frequency while the amplitude settles. Next to DC, the best guess is DC.
void Canceller::pause(Tone& tone) const {
  tone.steady_from = tone.age + kSettlingSteps;
  if (std::abs(tone.frequency) * step_ < kSameTone / 2) tone.frequency = 0;
}

void Canceller::tune(Tone& tone) const {
  tone.wave_frequency = tone.frequency;
  tone.turn = phasor(tone.frequency * step_);
  const cdouble turn = phasor(tone.frequency);
  cdouble value = phasor(-tone.frequency * (step_ - 1) / 2);
  for (cfloat& sample : tone.wave) {
    sample = cfloat(value);
    value *= turn;
  }
}

bool Canceller::process(cfloat* samples, const float* cell_powers) {
  const int cells = step_ / cell_;
  const double heard = 1 - double(std::count(cell_powers, cell_powers + cells, 0.f)) / cells;
  int subtracted = 0;
  for (int i = 0; i < count_ && heard > 0; ++i) {
    Tone& tone = tones_[i];
    if (!tone.subtracted()) continue;
    subtract(cfloat(tone.amplitude), tone.wave.data(), step_, samples);
    tone.energy += std::norm(tone.amplitude) * step_;
    tone.samples += step_;
    ++subtracted;
  }
  for (int c = 0; c < cells && heard < 1; ++c) {
    if (cell_powers[c] == 0) std::fill_n(samples + c * cell_, cell_, cfloat{});
  }
  for (int i = 0; i < count_; ++i) {
    Tone& tone = tones_[i];
    if (heard > 0) {
      const cdouble found = cdouble(correlate(tone.wave.data(), samples, step_)) / double(step_);
      // Close tones all answer the same error, and together must not overshoot it.
      follow(tone, tone.subtracted() ? found : found - heard * tone.amplitude, 2 * subtracted);
    } else {
      ++tone.absent;
    }
    // The small angle's cosine is one, and its sine the angle itself.
    const cdouble turn =
        tone.turn * cdouble(1, 2 * kPi * (tone.frequency - tone.wave_frequency) * step_);
    tone.amplitude *= turn;
    tone.bias *= turn;
    const double slip = 2 * kPi * (tone.frequency - tone.wave_frequency) * step_;
    const double slip_error = std::norm(tone.amplitude) * slip * slip / 12;
    if (std::abs(slip) > kMaxSlip || slip_error > kMaxSlipError * tone.noise) tune(tone);
  }
  for (int i = count_; i-- > 0;) {
    if (is_gone(tones_[i]) || hand_over(i)) std::swap(tones_[i], tones_[--count_]);
  }
  return subtracted > 0;
}

void Canceller::follow(Tone& tone, cdouble error, double least_memory) const {
  const double age = double(++tone.age), gain = 1 / std::max(std::min(age, tone.memory),
                                                             tone.subtracted() ? least_memory : 1);
  if (tone.present && tone.age >= tone.steady_from) {
    // Critically damped.
    const double lead = std::imag(error * std::conj(tone.amplitude)) /
                        std::max(std::norm(tone.amplitude), std::norm(tone.bias));
    tone.frequency += gain * gain / 4 * std::clamp(lead, -kMaxLead, kMaxLead) / (2 * kPi * step_);
  }
  tone.amplitude += gain * error;
  tone.variance = (1 - gain) * (1 - gain) * tone.variance + gain * gain;
  if (age == 1) return;

  tone.bias += (error - tone.bias) / kBiasMemory;
  // A jump is no change of frequency. The noise is quick to rise, or a burst's start would pass
  // for a change in the tone.
  const double power = std::norm(error - tone.bias);
  const bool jumped = age > kSettlingSteps && power > kJump * tone.noise;
  if (jumped) pause(tone);
  tone.noise += (power - tone.noise) / std::min(age - 1, jumped ? kJumpMemory : kNoiseMemory);
  const bool lagging = std::norm(tone.bias) > kLagging * tone.noise / (2 * kBiasMemory);
  tone.memory = std::clamp(lagging ? 0.9 * tone.memory : tone.memory + kMemoryGrowth,
                           kShortestMemory, kLongestMemory);

  const double needed = (tone.present ? kVanishes : kAppears) * tone.noise * tone.variance;
  tone.present = age >= kShortestMemory && std::norm(tone.amplitude) > needed;
  tone.absent = tone.present ? 0 : tone.absent + 1;
  if (tone.present && tone.trial) --tone.trial;
}

// Two loops that have come to follow one tone would pull against each other.
bool Canceller::hand_over(int index) {
  const Tone& tone = tones_[index];
  for (int i = 0; i < index && tone.subtracted(); ++i) {
    Tone& other = tones_[i];
    if (other.subtracted() && std::abs(other.frequency - tone.frequency) * step_ < kSameTone / 4) {
      other.amplitude += tone.amplitude;
      return true;
    }
  }
  return false;
}

bool Canceller::is_gone(const Tone& tone) const {
  if (!tone.trial) return tone.absent > kAbsentFrames * frame_steps_;
  return tone.absent > (tone.age > 2 * kSettlingSteps ? 0 : kSettlingSteps);
}

void Canceller::report(int64_t start, RemovalLog& log) {
  for (int i = 0; i < count_; ++i) {
    Tone& tone = tones_[i];
    const double moment = tone.energy * tone.frequency;
    log.add({Removal::kInBand, start, start + kHopSteps * step_, tone.samples, tone.energy, moment,
             moment * tone.frequency});
    tone.energy = tone.samples = 0;
  }
}

}  // namespace otfsod::front_end
