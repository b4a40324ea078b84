#include "detect/detector.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace otfsod {

constexpr size_t kGreatestFactorBytes = 256 << 20;

// With more self-interference than this, blocks must be weighed one by one, which needs the time
// domain.
constexpr float kEvenBlocks = 0.08f;

// QAM needs decision feedback from this ISI power, times the number of its points.
constexpr float kIsiForFeedback = 0.1f;

Detection::Detection(const FrameShape& shape)
    : rake(shape),
      row_bits(shape.data_rows(), 2),
      all_symbols(size_t(shape.data_rows()) * rake.width),
      all_means(all_symbols.size()),
      symbol_var(shape.data_rows()),
      transform(shape.blocks),
      row(2 * rake.width),
      row_twice(4 * rake.width),
      mask(2 * rake.width) {
  std::fill_n(mask.begin(), shape.blocks, 1.0f);
  std::fill_n(mask.begin() + rake.width, shape.blocks, 1.0f);
}

void Detector::set_constellation(int bits, const std::vector<int>& qpsk_rows) {
  set_row_bits(bits, qpsk_rows, state_.row_bits);
  bits_ = bits;
}

int Detector::detect(const cfloat* received, const cfloat* period,
                     const std::vector<Trajectory>& trajectories, double noise_var, Method method,
                     int max_passes) {
  start(received, period, trajectories, noise_var, method == Method::kSoft);
  if (method == Method::kMrc || needs_feedback()) state_.clear_means();
  const int passes = method == Method::kMrc ? run_mrc(max_passes) : run_soft(max_passes);
  order_symbols(state_);
  return passes;
}

void Detector::detect_given(const cfloat* decoded, const cfloat* received,
                            const std::vector<Trajectory>& trajectories, double noise_var) {
  start(received, nullptr, trajectories, noise_var, false);
  state_.clear_means();
  sweep_cancel(state_, decoded);
  order_symbols(state_);
}

void Detector::start(const cfloat* received, const cfloat* period,
                     const std::vector<Trajectory>& trajectories, double noise_var,
                     bool may_shift) {
  Rake& rake = state_.rake;
  rake.start(trajectories, noise_var, threshold_noise_, enough_);
  state_.coupling.measure(rake);
  rake.load(received, may_shift && !needs_feedback() && state_.coupling.self_isi < kEvenBlocks &&
                          rake.find_shifts());
  if (period) rake.subtract_tail(period);
  forget();
}

void Detector::forget() {
  const int rows = shape().data_rows();
  const size_t length = rows + state_.coupling.isi_power.size();
  state_.posterior_var.assign(length, 0);
  std::fill_n(state_.posterior_var.begin() + state_.coupling.reach, rows, 1.0f);
  state_.slope.assign(length, 0);
  state_.pending_isi.assign(length, INFINITY);
}

int Detector::run_mrc(int max_passes) {
  double energy = INFINITY;
  for (int pass = 1; pass < max_passes; ++pass) {
    const double before = std::exchange(energy, sweep_mrc(state_));
    if (!(energy < before)) return pass;
  }
  sweep_mrc(state_);
  return max_passes;
}

// Soft cancellation alone locks into errors where rows are strongly coupled or points are close.
bool Detector::needs_feedback() const {
  const Coupling& coupling = state_.coupling;
  const size_t bytes = sizeof(cfloat) * state_.all_means.size() * state_.rake.span();
  if (bytes > kGreatestFactorBytes) return false;
  if (bits_ > 2) return coupling.total_isi > kIsiForFeedback / (1 << bits_);
  return enough_ == 0 && coupling.peak_isi > Coupling::kStrongIsi;
}

bool Detector::has_enough() const {
  const std::vector<float>& variances = state_.symbol_var;
  return std::accumulate(variances.begin(), variances.end(), 0.0) < enough_ * variances.size();
}

int Detector::run_soft(int max_passes) {
  int passes = 0;
  if (needs_feedback()) {
    sweep_feedback(state_);
    if (has_enough()) max_passes = 1;
    ++passes;
  }
  while (passes < max_passes && sweep_soft(state_, passes++ == 0) > 0 && !has_enough()) {
  }
  allow_for_hidden_errors();
  return passes;
}

// Wrong decisions in coupled rows confirm each other, so the variance that the sweep sees is too
// low, most of all where a few per cent of them are wrong. The curve is a fit to the error rates of
// random five-path channels.
void Detector::allow_for_hidden_errors() {
  constexpr float kHeights[] = {0.22f, 0.6f, 1.8f};
  constexpr float kWorstVariance = 0.6f;  // in squared QAM units
  const float unit = Qam(bits_).unit, isi_power = std::min(state_.coupling.total_isi, 1.0f);
  for (float& variance : state_.symbol_var) {
    const float ratio = variance / (kWorstVariance * unit * unit),
                nearness = 2 / (ratio + 1 / ratio);
    variance *= 1 + kHeights[bits_ / 2 - 1] * isi_power * nearness * nearness * nearness;
  }
}

double Detector::error_power(const cfloat* sent) const {
  const int blocks = shape().blocks;
  double sum = 0;
  for (int m = 0; m < shape().data_rows(); ++m, sent += blocks) {
    sum += squared_distance(&state_.all_symbols[size_t(m) * state_.rake.width], sent, blocks);
  }
  return sum / (shape().data_rows() * blocks);
}

void Detector::write_llrs(float* out) const {
  const int blocks = shape().blocks;
  for (int m = 0; m < shape().data_rows(); ++m, out += size_t(blocks) * bits_) {
    const cfloat* symbols = &state_.all_symbols[size_t(m) * state_.rake.width];
    otfsod::write_llrs(
        {symbols, blocks, state_.row_bits[m], bits_, 1 / state_.symbol_var[m], nullptr}, nullptr,
        out);
  }
}

void Detector::copy_symbols(cfloat* out) const {
  for (int m = 0; m < shape().data_rows(); ++m) {
    out = std::copy_n(&state_.all_symbols[size_t(m) * state_.rake.width], shape().blocks, out);
  }
}

}  // namespace otfsod
