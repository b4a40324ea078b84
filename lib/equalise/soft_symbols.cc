#include "equalise/soft_symbols.h"

#include <algorithm>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

// A Doppler column has noise of its own, as another burst's training gives, if its power passes the
// median by this many standard deviations.
constexpr double kColumnSigmas = 4.5;

// Before there is a prior, the noise is a small difference of large powers, so it is measured on
// QPSK symbols instead: up to this many, by expectation-maximisation, if it is under this variance.
constexpr int kProbeSymbols = 2048, kProbeIterations = 4;
constexpr double kMeasurableNoise = 1.2;
constexpr double kNoiseAccuracy = 0.12;  // of that measure; a better figure is kept

constexpr double kFewestPilots = 16, kPilotSigmas = 3.5;

// Probes are planted if the means' errors have this share of the noise's variance.
constexpr double kLeastProbedShare = 0.3, kGreatestProbeError = 0.9;
constexpr double kLeastSize = 0.2;  // of the gain that the probes show, against the solver's

// The share of the last round's means that is kept. Without it, dense constellations on several
// paths come to within a few tenths of a decibel of decoding, and then lock into errors.
constexpr double kDamping = 0.35;

constexpr double kWorthShrinking = 0.97;

// A slope near 1 says that the decoder has added nothing, and would only amplify rounding.
constexpr double kGreatestSlope = 0.9;

}  // namespace

SoftSymbols::SoftSymbols(const FrameShape& shape)
    : shape_(shape),
      row_bits_(shape.data_rows(), 2),
      symbols_(shape.samples() + kMaxLanes),
      means_(symbols_.size()),
      uncertain_(symbols_.size()),
      excesses_(shape.blocks),
      precisions_(2 * padded(shape.blocks), 1) {}

void SoftSymbols::set_constellation(int bits, const std::vector<int>& qpsk_rows) {
  set_row_bits(bits, qpsk_rows, row_bits_);
  if (bits != bits_) priors_.clear();
  bits_ = bits;
  known_rows_ = qpsk_rows;
}

void SoftSymbols::forget() {
  has_prior_ = false;
  variance_ = 1;
}

// Leaves each column's power beyond the others' in excesses_, and returns the mean power.
double SoftSymbols::measure_columns(double scale) {
  const int rows = shape_.data_rows();
  column_energies(symbols_.data(), rows, shape_.blocks, excesses_.data());
  sorted_ = excesses_;
  std::nth_element(sorted_.begin(), sorted_.begin() + shape_.blocks / 2, sorted_.end());
  const float typical = sorted_[shape_.blocks / 2];
  double sum = 0;
  for (float& energy : excesses_) {
    sum += energy;
    energy = energy > typical * (1 + kColumnSigmas / std::sqrt(rows)) ? energy - typical : 0;
    energy *= scale * scale / rows;
  }
  return sum * scale * scale / (rows * shape_.blocks);
}

void SoftSymbols::set_pilots(const cfloat* frame) {
  pilots_.clear();
  for (int i = 0; i < shape_.samples(); ++i) {
    if (frame[i] != cfloat()) pilots_.emplace_back(i, frame[i]);
  }
}

// The solver's gain rests on its model of the paths and the noise. Where the pilots show that to be
// wrong, takes their word and returns true.
bool SoftSymbols::check_on_pilots(double& scale, double excess) {
  double count = 0, power = 0, match = 0;
  for (const auto& [place, pilot] : pilots_) {
    if (excesses_[place % shape_.blocks] > excess) continue;
    const cfloat value = symbols_[place] * float(scale);
    power += std::norm(value);
    match += (value * std::conj(pilot)).real();
    ++count;
  }
  if (count < kFewestPilots) return false;
  const double size = std::max(match / count, kLeastSize),
               noise = std::max(power / count - size * size, 1e-6);
  if (std::abs(size - 1) < kPilotSigmas * std::sqrt(noise / (2 * count))) return false;
  scale /= size;
  noise_ = noise / (size * size);
  return true;
}

void SoftSymbols::calibrate_blindly(double& scale, double excess) {
  const int blocks = shape_.blocks;
  probe_.clear();
  for (int m = 0; m < shape_.data_rows() && probe_.size() < kProbeSymbols; ++m) {
    for (int k = 0; k < blocks && row_bits_[m] == 2; ++k) {
      if (excesses_[k] <= excess) probe_.push_back(symbols_[size_t(m) * blocks + k] * float(scale));
    }
  }
  scale /= fit_qpsk(noise_);
}

// The size of the QPSK symbols in probe_, and their noise.
double SoftSymbols::fit_qpsk(double& noise) {
  const int count = probe_.size();
  if (count == 0) return 1;
  probe_.resize(count + kMaxLanes);
  const double power = energy_of(probe_.data(), count) / count;
  double size = 1;
  for (int iteration = 0; iteration < kProbeIterations; ++iteration) {
    PosteriorSums sums;
    add_posterior({probe_.data(), count, 2, 2, float(1 / (noise * size)), nullptr}, nullptr,
                  means_.data(), uncertain_.data(), sums);
    const double apart = squared_distance(probe_.data(), means_.data(), count) / count;
    size = std::max((power + 1 - sums.variance / count - apart) / 2, 1e-3);
    noise = std::max(power / (size * size) - 1, 1e-6);
  }
  return size;
}

bool SoftSymbols::plant_probes() {
  if (!has_prior_ || probe_error_ > 0 || variance_ < kLeastProbedShare * noise_) return false;
  probe_error_ = std::min(std::sqrt(variance_), kGreatestProbeError);
  for (const int m : known_rows_) {
    scale_and_add(&means_[size_t(m) * shape_.blocks], shape_.blocks, 1 - probe_error_, nullptr);
  }
  return true;
}

void SoftSymbols::calibrate_on_probes(double& scale, double gain_error, double excess) {
  double count = 0, power = 0, match = 0;  // of d / gain, and of that with the known symbols
  for (const int m : known_rows_) {
    for (size_t k = 0, i = size_t(m) * shape_.blocks; k < excesses_.size(); ++k, ++i) {
      if (excesses_[k] > excess) continue;
      const cfloat value = symbols_[i] * float(scale);
      power += std::norm(value);
      match += (value * std::conj(means_[i])).real() / (1 - probe_error_);
      ++count;
    }
  }
  if (count == 0) return;
  power /= count;
  match /= count;
  const double error = probe_error_, belief = 1 / (gain_error * gain_error);
  const double precision = 2 * count / std::max(power - match * match, 1e-9);
  const double size =
      std::clamp((belief + precision * error * match) / (belief + precision * error * error),
                 kLeastSize, 1 / kLeastSize);
  scale /= size;
  noise_ = power / (size * size) - 2 * error * match / size + error * error;
}

void SoftSymbols::observe(double gain, double gain_error, double least_noise) {
  double scale = std::min(1 / gain, 1e15), excess = 0;
  const double power = measure_columns(scale);
  for (const float column : excesses_) excess += column / shape_.blocks;
  noise_ = std::max(power - excess - variance_, least_noise);
  if (has_prior_) {
    calibrate_on_probes(scale, gain_error, excess);
  } else if ((check_on_pilots(scale, excess) ||
              2 * gain_error * (1 + noise_) > kNoiseAccuracy * noise_) &&
             noise_ < kMeasurableNoise) {
    calibrate_blindly(scale, excess);
  }
  noise_ = noise_ < 1e6 ? std::max(noise_, least_noise) : 1e6;
  for (int k = 0; k < shape_.blocks; ++k) {
    precisions_[2 * k] = precisions_[2 * k + 1] = noise_ / (noise_ + excesses_[k]);
  }
  const size_t count = size_t(shape_.data_rows()) * shape_.blocks;
  scale_and_add(symbols_.data(), count, scale, has_prior_ ? means_.data() : nullptr);
}

void SoftSymbols::observe_by_column(double least_noise) {
  const int rows = shape_.data_rows(), blocks = shape_.blocks;
  column_energies(symbols_.data(), rows, blocks, excesses_.data());
  double mean_precision = 0;
  for (int k = 0; k < blocks; ++k) {
    double scale = std::min(rows / (excesses_[k] + 1e-30), 1e6),
           noise = std::max(scale - 1, least_noise);
    probe_.clear();
    for (int m = 0; m < rows && noise < kMeasurableNoise; ++m) {
      if (row_bits_[m] == 2) probe_.push_back(symbols_[size_t(m) * blocks + k] * float(scale));
    }
    scale /= fit_qpsk(noise);
    for (int m = 0; m < rows; ++m) symbols_[size_t(m) * blocks + k] *= float(scale);
    precisions_[2 * k] = precisions_[2 * k + 1] = 1 / std::max(noise, least_noise);
    mean_precision += precisions_[2 * k] / blocks;
  }
  noise_ = 1 / mean_precision;
  for (float& precision : precisions_) precision = std::min(precision * noise_, 1e6);
}

NoisyRow SoftSymbols::row(int m) const {
  const cfloat* symbols = &symbols_[size_t(m) * shape_.blocks];
  return {symbols, shape_.blocks, row_bits_[m], bits_, float(1 / noise_), precisions_.data()};
}

void SoftSymbols::write_llrs(float* llrs) const {
  for (int m = 0; m < shape_.data_rows(); ++m) {
    const size_t first = size_t(m) * shape_.blocks * bits_;
    otfsod::write_llrs(row(m), has_prior_ && !priors_.empty() ? &priors_[first] : nullptr,
                       llrs + first);
  }
}

void SoftSymbols::feed_back(const float* prior_llrs) {
  const size_t blocks = shape_.blocks, count = shape_.data_rows() * blocks;
  PosteriorSums sums;
  const double damping = has_prior_ ? kDamping : 0, old_variance = variance_;
  priors_.assign(prior_llrs, prior_llrs + (bits_ > 2 ? count * bits_ : 0));
  if (damping > 0) earlier_means_ = means_;
  for (int m = 0; m < shape_.data_rows(); ++m) {
    add_posterior(row(m), prior_llrs + m * blocks * bits_, &means_[m * blocks],
                  &uncertain_[m * blocks], sums);
  }
  std::fill(means_.begin() + count, means_.end(), cfloat());
  const double slope = std::clamp(sums.slope / std::max(sums.uncertain, 1.0), 0.0, kGreatestSlope);
  extrapolate(symbols_.data(), uncertain_.data(), count, slope / (1 - slope), means_.data());
  variance_ = std::clamp(sums.variance / count / (1 - slope), 0.0, 1.0);
  if (damping > 0) {
    extrapolate(earlier_means_.data(), uncertain_.data(), count, -damping, means_.data());
    variance_ += damping * damping * (old_variance - variance_);
  }
  has_prior_ = true;
  probe_error_ = 0;
}

bool SoftSymbols::shrink(double scale) {
  if (!has_prior_ || scale > kWorthShrinking) return false;
  for (int m = 0; m < shape_.data_rows(); ++m) {
    if (std::find(known_rows_.begin(), known_rows_.end(), m) != known_rows_.end()) continue;
    scale_and_add(&means_[size_t(m) * shape_.blocks], shape_.blocks, scale, nullptr);
  }
  variance_ = std::clamp(
      1 - energy_of(means_.data(), shape_.samples()) / (shape_.data_rows() * shape_.blocks),
      variance_, 1.0);
  return true;
}

}  // namespace otfsod
