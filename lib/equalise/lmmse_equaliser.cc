#include "equalise/lmmse_equaliser.h"

#include <stdexcept>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

// How far the solver's gain may be out, as a share of it: at best, and when its steps rest on a
// variance that a decoder has supplied.
constexpr double kLeastGainError = 0.015, kGainErrorWithPrior = 0.2;

// The symbols' noise is never taken to be under this share of the matched-filter bound's.
constexpr double kLeastNoiseShare = 0.7;

}  // namespace

LmmseEqualiser::LmmseEqualiser(const FrameShape& shape, int samples_per_symbol)
    : soft(shape),
      shape_(shape),
      samples_per_symbol_(samples_per_symbol),
      signal_(shape),
      solver_(shape, samples_per_symbol),
      zak_(shape.rows, shape.blocks),
      frame_(shape.samples()) {
  beam(0);
}

BeamWindow& LmmseEqualiser::beam(size_t index) {
  if (index >= kMostBeams) throw std::invalid_argument("no such beam");
  while (beams_.size() <= index) beams_.emplace_back(shape_, samples_per_symbol_, signal_);
  return beams_[index];
}

void LmmseEqualiser::begin_frame(size_t beams) {
  beam(beams - 1);
  beams_in_use_ = beams;
  signal_.is_set = assumed_ = false;
  solver_.set_later_frames(0, 0);
  soft.forget();
}

void LmmseEqualiser::set_pilots(const cfloat* symbols) {
  soft.set_pilots(symbols);
  zak_.inverse(symbols, frame_.data());
  pilots_.set_pilots(frame_.data(), shape_);
}

void LmmseEqualiser::equalise(double tolerance, double enough) {
  if (assumed_ || columns_differ) {
    signal_.is_set = assumed_ = false;
    soft.forget();
  }
  if (soft.plant_probes()) set_signal(soft.means());
  if (soft.has_prior() || columns_differ || !pilots_.usable()) enough = 0;
  // The strongest beam shows best how much of the signal is left.
  const double variance = beams_[0].measure_noise(soft.variance());
  inputs_.clear();
  for (size_t b = 0; b < beams_in_use_; ++b) {
    if (b > 0) beams_[b].measure_noise(variance);
    inputs_.push_back(beams_[b].solver_input(enough));
  }
  const LmmseSolver::Result result = solver_.solve(inputs_, variance, tolerance, pilots_, enough);
  const Planes& solution = solver_.solution();
  join(solution.re(), solution.re() + solution.stride(), shape_.samples(), frame_.data());
  if (enough > 0) pilots_.remove_phase(frame_.data());
  zak_.forward(frame_.data(), soft.estimate());
  if (columns_differ)
    return soft.observe_by_column(kLeastNoiseShare / result.best_snr /
                                  std::max<size_t>(beams_[0].branch_count(), 1));
  const double iterated_error =
      soft.has_prior() ? kGainErrorWithPrior : std::max(tolerance, enough);
  soft.observe(result.gain, kLeastGainError + (result.steps ? iterated_error : 0),
               kLeastNoiseShare / result.best_snr);
}

void LmmseEqualiser::set_signal(const cfloat* symbols) {
  if (symbols) zak_.inverse(symbols, signal_.samples.data());
  split(signal_.samples.data(), shape_.samples(), 1, signal_.planes.re(),
        signal_.planes.re() + signal_.planes.stride());
  signal_.is_set = true;
  ++signal_.version;
}

void LmmseEqualiser::feed_back(const float* prior_llrs) {
  soft.feed_back(prior_llrs);
  set_signal(soft.means());
  assumed_ = false;
}

void LmmseEqualiser::assume(const cfloat* symbols) {
  set_signal(symbols);
  assumed_ = true;
}

void LmmseEqualiser::assume_training(const cfloat* period) {
  for (int n = 0; n < shape_.blocks; ++n) {
    std::copy_n(period, shape_.rows, &signal_.samples[size_t(n) * shape_.rows]);
  }
  assume(nullptr);
}

void LmmseEqualiser::track(Tracker::Evidence evidence, double negligible) {
  const bool moved = beams_[0].track(evidence, negligible);
  for (size_t b = 1; b < beams_in_use_; ++b) beams_[b].track(evidence, negligible);
  if (moved && evidence == Tracker::Evidence::kSoft && soft.shrink(beams_[0].soft_scale())) {
    set_signal(soft.means());
  }
}

}  // namespace otfsod
