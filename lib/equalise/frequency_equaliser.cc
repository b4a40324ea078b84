#include "equalise/frequency_equaliser.h"

#include "common/raised_cosine.h"
#include "waveform/soft_qam.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/frequency_equaliser.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The arrays are padded, the response with zeros. Returns the sum of the bins' gains.
float weigh_spectrum(const cfloat* response, float noise, int count, cfloat* spectrum) {
  Vec gains = splat(0.0f);
  for (int f = 0; f < count; f += kLanes) {
    const CVec h = load(response + f);
    const Vec power = norm_add(h, splat(0.0f));
    const Vec weight = hn::Div(splat(1.0f), hn::Add(power, splat(noise)));
    gains = hn::MulAdd(power, weight, gains);
    store(mul(weight, conj_mul(h, load(spectrum + f))), spectrum + f);
  }
  return total(gains);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(weigh_spectrum);

// The raised cosine's tails beyond this are 47 dB down.
constexpr int kReach = 6;

// The paths are known no better than this share of the noise that is enough, and a filter that
// believed in less noise would raise their errors at the nulls.
constexpr double kFloorForEnough = 0.1;

// A lone path is one tap if that leaves ISI under this share of the noise that is enough. A
// fraction x of a symbol leaves 2.3 x^2.
constexpr double kLoneTapShare = 0.03, kIsiOfFraction = 2.3;

constexpr double kLeastNoise = 1e-4;

}  // namespace

FrequencyEqualiser::FrequencyEqualiser(const FrameShape& shape, const cfloat* pilots)
    : shape_(shape),
      row_bits_(shape.data_rows(), 2),
      zak_(shape.rows, shape.blocks),
      forward_(shape.rows, Fft::kForward),
      inverse_(shape.rows, Fft::kInverse),
      block_(shape.rows),
      spectrum_(padded(shape.rows)),
      response_(spectrum_.size()),
      weights_(shape.blocks),
      filtered_(shape.samples()),
      symbols_(shape.samples() + kMaxLanes) {
  zak_.inverse(pilots, filtered_.data());
  // A lone tap reads up to a zero pad past each pilot.
  for (int n = 0; n < shape.blocks; ++n) {
    std::fill_n(filtered_.data() + size_t(n) * shape.rows + shape.data_rows(), shape.zero_pad,
                cfloat());
  }
  pilots_.set_pilots(filtered_.data(), shape);
}

void FrequencyEqualiser::set_constellation(int bits, const std::vector<int>& qpsk_rows) {
  set_row_bits(bits, qpsk_rows, row_bits_);
  bits_ = bits;
}

double FrequencyEqualiser::equalise(const cfloat* received, const std::vector<Trajectory>& paths,
                                    double noise_var, double enough) {
  double power = 0;
  to_middle_.clear();
  for (const Trajectory& path : paths) {
    power += path.mean_power();
    to_middle_.emplace_back(phasor(path.doppler / shape_.blocks / 2));
  }
  const float noise = float(std::max({noise_var, kFloorForEnough * enough * power, 1e-30}));

  bool lone_tap = paths.size() == 1;
  const float delay = lone_tap ? std::round(paths[0].delay[0]) : 0;
  for (int end = 0; end < 2 && lone_tap; ++end) {
    const float fraction = paths[0].delay[end * (shape_.blocks - 1)] - delay;
    lone_tap = kIsiOfFraction * fraction * fraction < kLoneTapShare * enough && delay >= 0 &&
               delay <= shape_.zero_pad;
  }
  const double gain =
      std::clamp(lone_tap ? weigh_lone_tap(paths[0], noise) : filter_blocks(received, paths, noise),
                 1e-6, 1.0);
  const cfloat* samples = lone_tap ? received + int(delay) : filtered_.data();
  for (cfloat& weight : weights_) weight /= float(gain);

  noise_ = pilots_.usable() ? pilots_.calibrate(samples, weights_.data()) : 1 / gain - 1;
  noise_ = noise_ < 1e6 ? std::max(noise_, kLeastNoise) : 1e6;
  zak_.forward(samples, weights_.data(), shape_.data_rows(), symbols_.data());
  return noise_;
}

double FrequencyEqualiser::weigh_lone_tap(const Trajectory& path, float noise) {
  double gain = 0;
  for (int n = 0; n < shape_.blocks; ++n) {
    const float power = std::norm(path.gain[n]);
    weights_[n] = std::conj(path.gain[n] * to_middle_[0]) / (power + noise);
    gain += power / (power + noise);
  }
  return gain / shape_.blocks;
}

double FrequencyEqualiser::filter_blocks(const cfloat* received,
                                         const std::vector<Trajectory>& paths, float noise) {
  const int rows = shape_.rows;
  double gain = 0;
  for (int n = 0; n < shape_.blocks; ++n) {
    find_response(paths, n);
    std::copy_n(received + size_t(n) * rows, rows, block_.data());
    forward_(block_.data(), spectrum_.data());
    gain += HWY_DYNAMIC_DISPATCH(weigh_spectrum)(response_.data(), noise, rows, spectrum_.data());
    inverse_(spectrum_.data(), block_.data());
    std::copy_n(block_.data(), rows, &filtered_[size_t(n) * rows]);
    weights_[n] = 1.0f / rows;
  }
  return gain / shape_.samples();
}

void FrequencyEqualiser::find_response(const std::vector<Trajectory>& paths, int block) {
  const int rows = shape_.rows;
  std::fill(block_.begin(), block_.end(), cfloat());
  for (size_t p = 0; p < paths.size(); ++p) {
    const float delay = paths[p].delay[block];
    if (!(std::abs(delay) < rows)) continue;
    const int latest = int(std::floor(delay)) + kReach;
    float taps[2 * kReach], slopes[2 * kReach];
    raised_cosine_taps(latest - delay, 2 * kReach, taps, slopes);
    const cfloat gain = paths[p].gain[block] * to_middle_[p];
    for (int i = 0, at = (latest + rows) % rows; i < 2 * kReach; ++i, at = (at ? at : rows) - 1) {
      block_[at] += gain * taps[i];
    }
  }
  forward_(block_.data(), response_.data());
}

void FrequencyEqualiser::write_llrs(float* out) const {
  const int blocks = shape_.blocks;
  for (int m = 0; m < shape_.data_rows(); ++m, out += size_t(blocks) * bits_) {
    const cfloat* row = &symbols_[size_t(m) * blocks];
    otfsod::write_llrs({row, blocks, row_bits_[m], bits_, float(1 / noise_), nullptr}, nullptr,
                       out);
  }
}

}  // namespace otfsod
#endif
