#include "receive/block_correlator.h"

#include <algorithm>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/block_correlator.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The correlations of a block, with its carrier taken off, with two waveforms that are zero in
// their padding. Returns the energy of the block in the signal's band, roughly.
float correlate_block(const cfloat* block, const float* carrier, const float* first,
                      const float* second, int width, int per_symbol, cfloat* sums) {
  CVec a = splat(cfloat()), b = a;
  Vec energy = a.re;
  for (int i = 0; i < width; i += kLanes) {
    const CVec x = conj_mul(load(carrier + i, carrier + width + i), load(block + i));
    a = conj_mul_add(load(first + i, first + width + i), x, a);
    b = conj_mul_add(load(second + i, second + width + i), x, b);
    energy = norm_add(x, energy);
  }
  sums[0] = total(a);
  sums[1] = total(b);
  if (per_symbol <= 2) return total(energy);
  // Sums over half a symbol keep the band, and leave out most of what is beside it.
  const int run = per_symbol / 2;
  float sum = 0;
  for (int i = 0; i + run <= width; i += run) {
    cfloat part = 0;
    for (int j = i; j < i + run; ++j) part += block[j] * cfloat(carrier[j], -carrier[width + j]);
    sum += std::norm(part);
  }
  return sum;
}

void subtract_block(const float* carrier, const float* whole, const float* slope, int width,
                    cfloat gain, cfloat slope_gain, int count, cfloat* block) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    const CVec period = mul_add(splat(-gain), load(whole + i, whole + width + i),
                                mul(splat(-slope_gain), load(slope + i, slope + width + i)));
    store(mul_add(load(carrier + i, carrier + width + i), period, load(block + i)), block + i);
  }
  for (; i < count; ++i) {
    block[i] -=
        cfloat(carrier[i], carrier[width + i]) * (gain * cfloat(whole[i], whole[width + i]) +
                                                  slope_gain * cfloat(slope[i], slope[width + i]));
  }
}

// The sum of `count` blocks, each `step` further round than the last, with the carrier taken off.
void sum_blocks(const cfloat* blocks, int length, int count, cfloat step, const float* carrier,
                int width, cfloat* out) {
  for (int i = 0; i < width; i += kLanes) {
    CVec sum = splat(cfloat());
    for (int n = count - 1; n >= 0; --n) {
      sum = mul_add(splat(step), sum, load(blocks + size_t(n) * length + i));
    }
    store(conj_mul(load(carrier + i, carrier + width + i), sum), out + i);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(correlate_block);
HWY_EXPORT(subtract_block);
HWY_EXPORT(sum_blocks);

constexpr double kDriftStep = 0.25;  // symbols over a window's length

// The frequency is found to a quarter of a cycle over the blocks that it is measured on.
constexpr int kToneOversampling = 4;

// A block shows its delay if its normalised correlation is this high; noise gives 1 or 2.
constexpr float kClearBlock = 8;

void fill_carrier(double frequency, float scale, int length, Buffer<float>& carrier) {
  carrier.assign(2 * padded(length), 0);
  const cdouble step = phasor(frequency);
  cdouble rotation = scale;
  for (int i = 0; i < length; ++i, rotation *= step) {
    carrier[i] = rotation.real();
    carrier[padded(length) + i] = rotation.imag();
  }
}

int power_of_two_from(int count) {
  int size = 1;
  while (size < count) size *= 2;
  return size;
}

}  // namespace

BlockCorrelator::BlockCorrelator(int rows, int samples_per_symbol, int blocks, int window_blocks,
                                 double max_drift)
    : per_symbol_(samples_per_symbol),
      length_(rows * samples_per_symbol),
      blocks_(blocks),
      window_first_((blocks - window_blocks) / 2),
      window_blocks_(window_blocks),
      group_(std::max(1, window_blocks / 4)),
      drift_step_(kDriftStep * samples_per_symbol / std::max(window_blocks, window_first_ / 2)),
      drifts_(int(max_drift * length_ / drift_step_ + 0.5)),
      slack_(1 + int(drifts_ * drift_step_ * window_blocks / 2)),
      reach_(std::min<int>(slack_ + drifts_ * drift_step_ * blocks / 2 + 1, length_ / 2)),
      tones_(power_of_two_from(kToneOversampling * 3 * window_blocks)),
      forward_(length_, Fft::kForward),
      inverse_(length_, Fft::kInverse),
      across_blocks_(tones_, Fft::kForward),
      block_(padded(length_)),
      spectrum_(length_),
      lags_(length_),
      sequence_(tones_),
      short_spectrum_(tones_),
      long_spectrum_(tones_) {}

BlockTiming BlockCorrelator::follow(const Preamble& preamble, const cfloat* samples,
                                    double frequency, BlockGains& blocks) {
  const cfloat* window = samples + margin() + size_t(window_first_) * length_;
  scale_ = float(1 / std::sqrt(energy_of(window, size_t(window_blocks_) * length_) + 1e-70));
  blocks.gains.assign(blocks_, 0);
  blocks.slopes.assign(blocks_, 0);
  blocks.noise.assign(blocks_, INFINITY);

  BlockTiming timing{double(margin()), double(length_), frequency};
  const int first = std::max(0, window_first_ - window_blocks_);
  correlate(preamble, samples, timing, first, blocks_ - first, blocks);
  timing.frequency += find_frequency(blocks, first, blocks_ - first) / length_;
  fill_carrier(timing.frequency, scale_, length_, carrier_);
  find_delay_line(preamble, samples, timing);
  correlate(preamble, samples, timing, 0, blocks_, blocks);
  if (per_symbol_ > 1) {
    refine_delay_line(blocks, timing);
    correlate(preamble, samples, timing, 0, blocks_, blocks);
  }
  return timing;
}

// Single precision needs the samples near unit size, so the carrier carries scale_.
void BlockCorrelator::correlate(const Preamble& preamble, const cfloat* samples,
                                const BlockTiming& timing, int first, int end, BlockGains& blocks) {
  fill_carrier(timing.frequency, scale_, length_, carrier_);
  for (int n = first; n < end; ++n) {
    const double start =
        std::clamp<double>(timing.start + n * timing.spacing, 0, this->samples() - preamble.width);
    const double whole = std::ceil(start), fraction = whole - start;
    cfloat sums[2];
    const float energy = HWY_DYNAMIC_DISPATCH(correlate_block)(
        samples + size_t(whole), carrier_.data(), preamble.waveform(Preamble::kMatched, fraction),
        preamble.waveform(Preamble::kMatchedSlope, fraction), preamble.width, per_symbol_, sums);
    const bool usable = energy > 1e-12 && energy < 1e12;
    const cfloat rotation(phasor(-timing.frequency * (whole - timing.start)));
    blocks.gains[n] = usable ? sums[0] * rotation / scale_ : 0;
    blocks.slopes[n] = usable ? sums[1] * rotation / scale_ : 0;
    blocks.noise[n] = usable ? energy / length_ * preamble.matched_energy : INFINITY;
    blocks.noise[n] = std::sqrt(blocks.noise[n]) / scale_;
  }
}

// In cycles a block. The window alone may hold too little of the path to tell, and the blocks
// around it may hold another path, so the tone must be strong in both.
double BlockCorrelator::find_frequency(const BlockGains& blocks, int first, int end) {
  const auto transform = [&](int from, int to, Buffer<cfloat>& spectrum) {
    std::fill(sequence_.begin(), sequence_.end(), cfloat());
    for (int n = from; n < to; ++n) sequence_[n - from] = blocks.gains[n] / blocks.noise[n];
    across_blocks_(sequence_.data(), spectrum.data());
  };
  transform(window_first_, window_first_ + window_blocks_, short_spectrum_);
  transform(first, end, long_spectrum_);
  multiply(short_spectrum_.data(), long_spectrum_.data(), tones_, sequence_.data());
  return std::remainder(double(strongest(sequence_.data(), tones_).index) / tones_, 1);
}

// The lag and drift along which groups of blocks correlate best.
void BlockCorrelator::find_delay_line(const Preamble& preamble, const cfloat* samples,
                                      BlockTiming& timing) {
  const int groups = blocks_ / group_, lags = 2 * reach_ + 1;
  const cfloat step(phasor(-timing.frequency * length_));
  correlations_.assign(size_t(groups) * lags, 0);
  for (int g = 0; g < groups; ++g) {
    HWY_DYNAMIC_DISPATCH(sum_blocks)
    (samples + margin() + size_t(g) * group_ * length_, length_, group_, step, carrier_.data(),
     preamble.width, block_.data());
    forward_(block_.data(), spectrum_.data());
    multiply(spectrum_.data(), preamble.matched_spectrum.data(), length_, block_.data());
    inverse_(block_.data(), lags_.data());
    const double background = energy_of(block_.data(), length_);
    for (int i = 0; i < lags && background > 1e-12 && background < 1e30; ++i) {
      correlations_[g * lags + i] = std::norm(lags_[(i - reach_ + length_) % length_]) / background;
    }
  }

  double best_score = 0;
  for (int drift = -drifts_; drift <= drifts_; ++drift) {
    for (int lag = -slack_; lag <= slack_; ++lag) {
      const auto lag_at = [&](double n) { return lag + drift * drift_step_ * (n - blocks_ / 2.0); };
      double score = 0;
      for (int g = 0; g < groups; ++g) {
        const double place = std::clamp(reach_ + lag_at((g + 0.5) * group_), 0.0, lags - 1.001);
        const float* pair = &correlations_[g * lags + int(place)];
        score += pair[0] + (place - int(place)) * (pair[1] - pair[0]);
      }
      if (score <= best_score) continue;
      best_score = score;
      timing.start = margin() + lag_at(0.5);
      timing.spacing = length_ + drift * drift_step_;
    }
  }
}

// A block's slope over its gain is how late it is. Fits a line to those, by least squares.
void BlockCorrelator::refine_delay_line(const BlockGains& blocks, BlockTiming& timing) const {
  double weights = 1e-9, times = 0, squares = 0, errors = 0, products = 0;
  for (int n = 0; n < blocks_; ++n) {
    const double weight = std::norm(blocks.gains[n] / blocks.noise[n]);
    if (!(weight > kClearBlock)) continue;
    const double late = (cdouble(blocks.slopes[n]) / cdouble(blocks.gains[n])).real();
    const double error = std::clamp(late, -1.0, 1.0);
    weights += weight;
    times += weight * n;
    squares += weight * n * n;
    errors += weight * error;
    products += weight * n * error;
  }
  const double middle = times / weights, spread = squares - times * middle + weights;
  const double drift = std::clamp((products - errors * middle) / spread, -drift_step_, drift_step_);
  timing.start += errors / weights - drift * middle;
  timing.spacing += drift;
}

void cancel_blocks(const Preamble& preamble, const BlockTiming& timing, const cfloat* gains,
                   const cfloat* slopes, int count, cfloat* samples, size_t size) {
  thread_local Buffer<float> carrier;
  const int length = preamble.length;
  fill_carrier(timing.frequency, 1, length, carrier);
  for (int n = 0; n < count; ++n) {
    const double start = timing.start + n * timing.spacing, whole = std::ceil(start);
    if (gains[n] == cfloat() || !(whole > -length && whole < size)) continue;
    const int skipped = std::max(0.0, -whole), end = std::min<double>(length, size - whole);
    const cfloat rotation(phasor(timing.frequency * (whole - timing.start)));
    HWY_DYNAMIC_DISPATCH(subtract_block)
    (carrier.data() + skipped, preamble.waveform(Preamble::kWhole, whole - start) + skipped,
     preamble.waveform(Preamble::kWholeSlope, whole - start) + skipped, preamble.width,
     gains[n] * rotation, slopes[n] * rotation, end - skipped, samples + long(whole) + skipped);
  }
}

}  // namespace otfsod
#endif
