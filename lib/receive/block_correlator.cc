#include "receive/block_correlator.h"

#include <algorithm>
#include <tuple>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "receive/block_correlator.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The correlations of a block, with its carrier taken off, with two waveforms that are zero in
// their padding. Only one stretch in `sparseness` is used, all along the block, so that the Doppler
// aliases stay apart. Returns those stretches' energy in the signal's band, roughly.
float correlate_block(const cfloat* block, const float* carrier, const float* first,
                      const float* second, int width, int sparseness, int per_symbol,
                      cfloat* sums) {
  CVec a = splat(cfloat()), b = a;
  Vec energy = a.re;
  for (int start = 0; start < width; start += sparseness * kMaxLanes) {
    for (int i = start; i < start + kMaxLanes; i += kLanes) {
      const CVec x = conj_mul(load(carrier + i, carrier + width + i), load(block + i));
      a = conj_mul_add(load(first + i, first + width + i), x, a);
      b = conj_mul_add(load(second + i, second + width + i), x, b);
      energy = norm_add(x, energy);
    }
  }
  sums[0] = total(a);
  sums[1] = total(b);
  if (per_symbol <= 2) return total(energy);
  // Sums over half a symbol keep the band, and leave out most of what is beside it.
  const int run = per_symbol / 2;
  float sum = 0;
  for (int i = 0; i + run <= width; i += sparseness * run) {
    cfloat part = 0;
    for (int j = i; j < i + run; ++j) part += block[j] * cfloat(carrier[j], -carrier[width + j]);
    sum += std::norm(part);
  }
  return sum;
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
HWY_EXPORT(sum_blocks);

constexpr double kDriftStep = 0.25;  // symbols over a window's length

// The frequency is found to a quarter of a cycle over the blocks that it is measured on.
constexpr int kToneOversampling = 4;

// A block shows its delay if its normalised correlation is this high; noise gives 1 or 2.
constexpr float kClearBlock = 8;
constexpr int kFewestClearBlocks = 8;

// A frame's edges are in no doubt if each block has this much, and this share of the best one's
// gain.
constexpr float kPlainBlock = 30, kUnfaded = 0.33f;
// The blocks beside it must have under the first of these, and under the second on average.
constexpr float kQuietBlock = 12, kQuietEdge = 5;

// Over this many symbols, a change in timing is linear to within -40 dB.
constexpr double kNearTiming = 0.06;

// A strong path shows its frequency in this part of each block, and its drift in this many groups
// of them. If this many blocks to each side of its frame are empty, no more are looked at.
constexpr int kGlance = 4, kGroupsForStrong = 10, kEdgeBlocks = 6;

// Weighted least squares.
class LineFit {
 public:
  void add(double x, double y, double weight) {
    weights_ += weight;
    xs_ += weight * x;
    squares_ += weight * x * x;
    ys_ += weight * y;
    products_ += weight * x * y;
  }
  double mean() const { return ys_ / weights_; }
  double slope(double limit) const {
    const double spread = squares_ - xs_ * xs_ / weights_ + weights_;
    return std::clamp((products_ - mean() * xs_) / spread, -limit, limit);
  }
  double at(double x, double slope) const { return mean() + slope * (x - xs_ / weights_); }

 private:
  double weights_ = 1e-9, xs_ = 0, squares_ = 0, ys_ = 0, products_ = 0;
};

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

void BlockCorrelator::begin(const cfloat* samples, BlockGains& blocks) {
  const cfloat* window = samples + margin() + size_t(window_first_) * length_;
  scale_ = float(1 / std::sqrt(energy_of(window, size_t(window_blocks_) * length_) + 1e-70));
  blocks.clear(blocks_);
}

void BlockCorrelator::measure_at(const Preamble& preamble, const cfloat* samples,
                                 const BlockTiming& timing, int first, int end,
                                 BlockGains& blocks) {
  begin(samples, blocks);
  correlate(preamble, samples, timing, {std::max(first, 0), std::min(end, blocks_)}, blocks);
}

BlockTiming BlockCorrelator::follow(const Preamble& preamble, const cfloat* samples,
                                    double frequency, BlockGains& blocks) {
  begin(samples, blocks);
  BlockTiming timing{double(margin()), double(length_), frequency};
  const int first = std::max(0, window_first_ - window_blocks_);
  const int end = blocks_ - first;
  std::optional<Selection> frame = glance(preamble, samples, timing, first, end, blocks);
  if (!frame) correlate(preamble, samples, timing, {first, end}, blocks);
  timing.frequency += find_frequency(blocks, first, end) / length_;
  fill_carrier(timing.frequency, scale_, length_, carrier_);
  find_delay_line(preamble, samples, frame.has_value(), timing);
  // The first glance lost a drifting path before its frame's ends.
  if (frame && std::abs(timing.spacing - length_) > drift_step_ / 2) {
    frame = glance(preamble, samples, timing, 0, blocks_, blocks);
  }

  if (frame) {
    measure(preamble, samples, *frame, timing, blocks);
    if (holds_whole_frame(blocks, *frame)) {
      blocks.plain_start = frame->first + kEdgeBlocks;
      return timing;
    }
  }
  measure(preamble, samples, {0, blocks_}, timing, blocks);
  return timing;
}

// Correlates some blocks, on a timing that they themselves refine.
void BlockCorrelator::measure(const Preamble& preamble, const cfloat* samples,
                              const Selection& some, BlockTiming& timing, BlockGains& blocks) {
  blocks.clear(blocks_);
  correlate(preamble, samples, timing, some, blocks);
  if (per_symbol_ > 1 && refine_delay_line(blocks, timing)) {
    correlate(preamble, samples, timing, some, blocks);
  }
}

// Looks at a part of each block. If that shows the path, returns where its frame seems to lie, with
// the edges.
std::optional<BlockCorrelator::Selection> BlockCorrelator::glance(const Preamble& preamble,
                                                                  const cfloat* samples,
                                                                  const BlockTiming& timing,
                                                                  int first, int end,
                                                                  BlockGains& blocks) {
  // A cosine frame's pilot is all in one place.
  if (preamble.tone || preamble.width % (kGlance * kMaxLanes)) return {};
  correlate(preamble, samples, timing, {first, end, kGlance}, blocks);
  const int frame = window_first_;
  const auto is_clear = [&](int n) { return n >= 0 && blocks.correlation(n) > kQuietBlock; };
  int clear = 0, most = 0, best_end = 0;
  for (int n = 0; n < blocks_; ++n) {
    clear += is_clear(n) - is_clear(n - frame);
    if (clear > most) std::tie(most, best_end) = std::pair(clear, n + 1);
    // A run that reaches the last block seen may go on.
    if (clear == most && n >= end && is_clear(end - 1)) best_end = n + 1;
  }
  if (most < std::max(window_blocks_ * 3 / 4, kFewestClearBlocks)) return {};
  return Selection{std::max(0, best_end - frame - kEdgeBlocks),
                   std::min(blocks_, best_end + kEdgeBlocks)};
}

bool BlockCorrelator::holds_whole_frame(const BlockGains& blocks, const Selection& some) const {
  if (some.end - some.first != window_first_ + 2 * kEdgeBlocks) return false;
  const int first = some.first + kEdgeBlocks, end = some.end - kEdgeBlocks;
  if (end <= window_first_ || first >= window_first_ + window_blocks_) return false;
  for (const int edge : {some.first, end}) {
    float sum = 0;
    for (int n = edge; n < edge + kEdgeBlocks; ++n) sum += blocks.correlation(n);
    if (sum > kQuietEdge * kEdgeBlocks) return false;
  }
  if (std::max(blocks.correlation(first - 1), blocks.correlation(end)) > kQuietBlock) return false;
  float least = INFINITY, greatest = 0;
  for (int n = first; n < end; ++n) {
    if (blocks.correlation(n) < kPlainBlock) return false;
    least = std::min(least, std::abs(blocks.gains[n]));
    greatest = std::max(greatest, std::abs(blocks.gains[n]));
  }
  return least > kUnfaded * greatest;
}

// Single precision needs the samples near unit size, so the carrier carries scale_.
void BlockCorrelator::correlate(const Preamble& preamble, const cfloat* samples,
                                const BlockTiming& timing, const Selection& selection,
                                BlockGains& blocks) {
  fill_carrier(timing.frequency, scale_, length_, carrier_);
  for (int n = selection.first; n < selection.end; ++n) {
    const double start =
        std::clamp<double>(timing.start + n * timing.spacing, 0, this->samples() - preamble.width);
    const double whole = std::ceil(start), fraction = whole - start;
    cfloat sums[2];
    const float energy = HWY_DYNAMIC_DISPATCH(correlate_block)(
        samples + size_t(whole), carrier_.data(), preamble.waveform(Preamble::kMatched, fraction),
        preamble.waveform(Preamble::kMatchedSlope, fraction), preamble.width, selection.sparseness,
        per_symbol_, sums);
    const bool usable = energy > 1e-12 && energy < 1e12;
    const cfloat rotation(phasor(-timing.frequency * (whole - timing.start)));
    blocks.gains[n] = usable ? sums[0] * rotation / scale_ : 0;
    blocks.slopes[n] =
        usable ? (sums[1] - preamble.lead(fraction) * sums[0]) * rotation / scale_ : 0;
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
void BlockCorrelator::find_delay_line(const Preamble& preamble, const cfloat* samples, bool strong,
                                      BlockTiming& timing) {
  const int groups = blocks_ / group_, lags = 2 * reach_ + 1;
  const int stride = strong ? std::max(1, groups / kGroupsForStrong) : 1;
  const cfloat step(phasor(-timing.frequency * length_));
  correlations_.assign(size_t(groups) * lags, 0);
  for (int g = 0; g < groups; g += stride) {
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

  const auto lag_at = [&](double lag, double drift, double block) {
    return lag + drift * drift_step_ * (block - blocks_ / 2.0);
  };
  const auto score = [&](double lag, double drift) {
    double sum = 0;
    for (int g = 0; g < groups; g += stride) {
      const double place =
          std::clamp(reach_ + lag_at(lag, drift, (g + 0.5) * group_), 0.0, lags - 1.001);
      const float* pair = &correlations_[g * lags + int(place)];
      sum += pair[0] + (place - int(place)) * (pair[1] - pair[0]);
    }
    return sum;
  };
  double best = 0, best_lag = 0, best_drift = 0;
  for (int drift = -drifts_; drift <= drifts_; ++drift) {
    for (int lag = -slack_; lag <= slack_; ++lag) {
      if (const double sum = score(lag, drift); sum > best) {
        std::tie(best, best_lag, best_drift) = std::tuple(sum, lag, drift);
      }
    }
  }
  timing.start = margin() + lag_at(best_lag, best_drift, 0.5);
  timing.spacing = length_ + best_drift * drift_step_;
  if (!strong || per_symbol_ == 1) return;

  // With few groups that line is rough, but each of them shows its own peak.
  LineFit fit;
  for (int g = 0; g < groups; g += stride) {
    const double block = (g + 0.5) * group_, line = reach_ + lag_at(best_lag, best_drift, block);
    const int nearest = int(std::lround(line));
    if (nearest < 1 || nearest > lags - 2) continue;
    const float* powers = &correlations_[g * lags + nearest];
    if (powers[0] < kPlainBlock) continue;
    const double early = std::sqrt(powers[-1]), late = std::sqrt(powers[1]);
    const double bend = std::max(2 * std::sqrt(powers[0]) - early - late, 1e-9);
    fit.add(block - 0.5, nearest + std::clamp((late - early) / (2 * bend), -1.0, 1.0) - line,
            powers[0]);
  }
  const double drift = fit.slope(2 * drift_step_);
  timing.start += fit.at(0, drift);
  timing.spacing += drift;
}

// A block's slope over its gain is how late it is. Fits a line to those, and returns whether the
// move is so great that the blocks must be correlated again.
bool BlockCorrelator::refine_delay_line(BlockGains& blocks, BlockTiming& timing) const {
  LineFit fit;
  for (int n = 0; n < blocks_; ++n) {
    if (!(blocks.correlation(n) > kClearBlock)) continue;
    const double late = (cdouble(blocks.slopes[n]) / cdouble(blocks.gains[n])).real();
    fit.add(n, std::clamp(late, -1.0, 1.0), blocks.correlation(n));
  }
  const double drift = fit.slope(drift_step_), late = fit.at(0, drift);
  timing.start += late;
  timing.spacing += drift;
  const cfloat turn(phasor(timing.frequency * late));
  for (int n = 0; n < blocks_; ++n) {
    blocks.slopes[n] = turn * (blocks.slopes[n] - float(late + drift * n) * blocks.gains[n]);
    blocks.gains[n] *= turn;
  }
  const double worst = std::abs(fit.mean()) + std::abs(drift) * window_first_ / 2;
  return worst > kNearTiming * per_symbol_;
}

}  // namespace otfsod
#endif
