#include "receive/training_search.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "common/raised_cosine.h"
#include "common/vector_ops.h"

namespace otfsod {
namespace {

constexpr int kColumnsTried = 2;
constexpr double kColumnSigmas = 4.5;
constexpr int kFewestColumnsToCompare = 8;

// Noise beats a clarity of log(cells) + x in about exp(-x) of the columns tried.
constexpr double kFalseAlarmMargin = 7;
constexpr double kToneClarity = 8;

constexpr double kDriftStep = 0.5;  // symbols a frame; the estimator takes it from there

// The root raised cosine's spectrum at f symbol rates.
double pulse_spectrum(double f) {
  const double edge = (std::abs(f) - (1 - kRollOff) / 2) / kRollOff;
  return std::cos(kPi / 2 * std::clamp(edge, 0.0, 1.0));
}

void fill_turns(double cycles_per_sample, Buffer<cfloat>& phasors) {
  const cdouble step = phasor(cycles_per_sample);
  cdouble rotation = 1;
  for (cfloat& out : phasors) out = cfloat(std::exchange(rotation, rotation * step));
}

}  // namespace

TrainingSearch::TrainingSearch(int rows, int samples_per_symbol, int window_blocks,
                               double max_offset)
    : rows_(rows),
      length_(rows * samples_per_symbol),
      blocks_(window_blocks),
      max_alias_(std::min<double>(std::ceil(max_offset) + 1, length_ / 2 - 1)),
      zak_(length_, blocks_),
      forward_(length_, Fft::kForward),
      inverse_(length_, Fft::kInverse),
      window_(size_t(length_) * blocks_),
      grid_(window_.size()),
      turns_(length_),
      block_(length_),
      spectrum_(2 * length_),
      product_(length_),
      lags_(length_),
      energies_(blocks_) {}

void TrainingSearch::add_training(const cfloat* period, int tone) {
  std::fill(block_.begin(), block_.end(), cfloat());
  for (int m = 0; m < rows_; ++m) block_[m * (length_ / rows_)] = period[m];
  Training& training = trainings_.emplace_back(Training{Buffer<cfloat>(length_), tone});
  Buffer<cfloat>& spectrum = training.conjugate_spectrum;
  forward_(block_.data(), spectrum.data());
  for (int f = 0; f < length_; ++f) {
    const double pulse =
        length_ > rows_ ? pulse_spectrum(double(std::min(f, length_ - f)) / rows_) : 1;
    spectrum[f] = std::conj(spectrum[f]) * float(pulse);
  }
  // The tones say nothing of timing, and would hide the pilot.
  if (tone) spectrum[tone] = spectrum[length_ - tone] = 0;
  const float scale = 1 / std::sqrt(energy_of(spectrum.data(), length_));
  for (cfloat& value : spectrum) value *= scale;
}

std::optional<TrainingSearch::Sighting> TrainingSearch::look(const cfloat* window) {
  const double energy = energy_of(window, window_.size());
  if (!(energy > 1e-70)) return {};
  if (energy < 1e-12 || energy > 1e18) {
    const float scale = 1 / std::sqrt(energy);
    std::transform(window, window + window_.size(), window_.begin(),
                   [&](cfloat x) { return x * scale; });
    window = window_.data();
  }
  zak_.forward(window, grid_.data());
  // A DC offset is the mean of column 0.
  cfloat dc = 0;
  for (int m = 0; m < length_; ++m) dc += grid_[size_t(m) * blocks_];
  for (int m = 0; m < length_; ++m) grid_[size_t(m) * blocks_] -= dc / float(length_);
  column_energies(grid_.data(), length_, blocks_, energies_.data());

  sorted_ = energies_;
  std::nth_element(sorted_.begin(), sorted_.begin() + blocks_ / 2, sorted_.end());
  const double even = sorted_[blocks_ / 2] * (1 + kColumnSigmas / std::sqrt(rows_));
  const double floor = blocks_ < kFewestColumnsToCompare ? 0 : even;
  for (int tried = 0; tried < std::min(kColumnsTried, blocks_); ++tried) {
    const int column = std::max_element(energies_.begin(), energies_.end()) - energies_.begin();
    if (!(std::exchange(energies_[column], 0) > floor)) break;
    take_column(column);
    for (size_t i = 0; i < trainings_.size(); ++i) {
      const Training& training = trainings_[i];
      const Match match = training.tone ? match_cosine(training) : match_flat(training);
      const double cells = rows_ * (training.tone ? 1 : 2 * max_alias_ + 1);
      if (match.clarity > std::log(cells) + kFalseAlarmMargin) {
        return Sighting{int(i), match.lag, match.alias + double(column) / blocks_};
      }
    }
  }
  return {};
}

// Leaves the column's spectrum twice over in spectrum_, so that any shift of it is contiguous.
void TrainingSearch::take_column(int column) {
  fill_turns(-double(column) / window_.size(), turns_);
  for (int m = 0; m < length_; ++m) block_[m] = grid_[size_t(m) * blocks_ + column] * turns_[m];
  forward_(block_.data(), spectrum_.data());
  std::copy_n(spectrum_.begin(), length_, spectrum_.begin() + length_);
}

void TrainingSearch::correlate(const Training& training, int alias) {
  multiply(&spectrum_[(alias + length_) % length_], training.conjugate_spectrum.data(), length_,
           product_.data());
  inverse_(product_.data(), lags_.data());
}

TrainingSearch::Match TrainingSearch::match_flat(const Training& training) {
  Match best;
  float best_power = 0;
  for (int alias = -max_alias_; alias <= max_alias_; ++alias) {
    correlate(training, alias);
    const Strongest peak = strongest(lags_.data(), length_);
    if (peak.power <= best_power) continue;
    best_power = peak.power;
    best = {peak.power / energy_of(product_.data(), length_), peak.index, alias};
  }
  return best;
}

// The pair of tones gives the alias, and the pilot the lag.
TrainingSearch::Match TrainingSearch::match_cosine(const Training& training) {
  const auto power = [&](int f) { return std::norm(spectrum_[(f + 2 * length_) % length_]); };
  int best_alias = 0;
  float best_power = 0;
  for (int alias = -max_alias_; alias <= max_alias_; ++alias) {
    const float weaker = std::min(power(alias - training.tone), power(alias + training.tone));
    if (weaker > best_power) std::tie(best_power, best_alias) = std::pair(weaker, alias);
  }
  correlate(training, best_alias);
  const double background = energy_of(product_.data(), length_);
  if (!(best_power > kToneClarity * background)) return {};
  const Strongest peak = strongest(lags_.data(), length_);
  return {peak.power / background, peak.index, best_alias};
}

TrainingSearch::Timing TrainingSearch::locate(const Sighting& sighting, const cfloat* samples,
                                              int blocks, int sighted, int frame_blocks,
                                              double max_drift) {
  const int per_symbol = length_ / rows_;
  const double drift_step = kDriftStep * per_symbol / frame_blocks;
  const int drifts = int(max_drift * length_ / drift_step + 0.5);
  const int slack = 1 + int(drifts * drift_step * blocks_ / 2);
  const int reach = std::min<int>(slack + drifts * drift_step * blocks + 1, length_ / 2);
  const int lags = 2 * reach + 1;

  // Each block's match to the period, as a share of the block's own energy.
  const double energy = energy_of(samples + size_t(sighted) * length_, size_t(blocks_) * length_);
  fill_turns(-sighting.frequency / length_, turns_);
  for (cfloat& rotation : turns_) rotation *= float(1 / std::sqrt(energy + 1e-70));
  clarities_.assign(size_t(blocks) * lags, 0);
  for (int n = 0; n < blocks; ++n) {
    multiply(samples + size_t(n) * length_, turns_.data(), length_, block_.data());
    forward_(block_.data(), spectrum_.data());
    correlate(trainings_.at(sighting.training), 0);
    const double background = energy_of(product_.data(), length_);
    for (int i = 0; i < lags && background > 1e-12 && background < 1e30; ++i) {
      clarities_[n * lags + i] = std::norm(lags_[(i - reach + length_) % length_]) / background;
    }
  }

  Timing best{double(sighted) * length_, 0};
  double best_score = 0;
  const double middle = sighted + (blocks_ - 1) / 2.0;
  for (int step = -drifts; step <= drifts; ++step) {
    for (int lag = -slack; lag <= slack; ++lag) {
      const auto lag_at = [&](double n) { return lag + step * drift_step * (n - middle); };
      const auto clarity = [&](int n) {
        const double place = std::clamp(reach + lag_at(n), 0.0, lags - 1.001);
        const float* pair = &clarities_[n * lags + int(place)];
        return pair[0] + (place - int(place)) * (pair[1] - pair[0]);
      };
      double score = 0;
      for (int n = 0; n < blocks; ++n) {
        const int first = n + 1 - frame_blocks;
        score += clarity(n) - (first > 0 ? clarity(first - 1) : 0);
        if (first < 0 || score <= best_score) continue;
        best_score = score;
        best = {double(first) * length_ + lag_at(first - 0.5), step * drift_step};
      }
    }
  }
  return best;
}

}  // namespace otfsod
