#include "receive/preamble_search.h"

#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

constexpr int kColumnsTried = 2;
constexpr int kFewestColumnsToCompare = 8;

// Standard deviations by which a column's energy must pass that of the lower quartile, which
// stands for the noise even when paths fill half of the columns.
constexpr double kColumnSigmas = 4.4;

// Noise reaches a significance of x in about exp(-x) of the columns tried. A cosine frame adds
// little to its column, so the column with the greatest peak is tried too, if that has the last.
constexpr double kFlatSignificance = 8, kCosineSignificance = 11, kPeakSignificance = 3;

// A path with this share of its column's energy needs no other alias tried. A wrong alias gives a
// normalised correlation of at most about 8, and the right one up to the number of rows.
constexpr double kSureShare = 0.4, kLeastSureCorrelation = 40;

// A path counts if its data would have the least energy asked for. A cosine frame's pilot has this
// share of theirs, or more on a small grid.
constexpr double kPilotShare = 0.1;

// Echoes at one Doppler share a column, so this many of its peaks may be judged together.
// They must hold this share of it, since periodic interference repeats one weak peak many times.
constexpr int kMostPeaks = 4;
constexpr double kLeastJointShare = 1.0 / 3;

// The model's own error leaves this share of a column's energy outside any peak.
constexpr double kLeastRest = 0.02;

// A reverberation is sought in a column with this many times the mean of the others' energy, as a
// stretch of one of these shares of a block.
constexpr double kPeriodicColumn = 2, kStretches[] = {1. / 16, 1. / 4};

// Independent values for each symbol in the matched filter's output: 1 / (1 - roll-off / 4).
constexpr double kValuesPerSymbol = 1.067;

}  // namespace

PreambleSearch::PreambleSearch(std::vector<const Preamble*> preambles, int rows, int window_blocks,
                               double max_offset)
    : preambles_(std::move(preambles)),
      rows_(rows),
      length_(preambles_.at(0)->length),
      blocks_(window_blocks),
      max_alias_(std::min<double>(std::ceil(max_offset) + 1, length_ / 2 - 1)),
      doppler_(length_, blocks_),
      forward_(length_, Fft::kForward),
      inverse_(length_, Fft::kInverse),
      window_(size_t(length_) * blocks_),
      block_(length_),
      spectrum_(2 * length_),
      product_(length_),
      lags_(length_),
      energies_(blocks_),
      peaks_(blocks_) {}

std::optional<PreambleDetection> PreambleSearch::detect(const cfloat* window, double least_energy) {
  doppler_.measure(window, energies_.data(), peaks_.data());
  const double strongest_column = *std::max_element(energies_.begin(), energies_.end());
  if (!(strongest_column > 1e-12 && strongest_column < 1e16)) {
    const double energy = energy_of(window, window_.size());
    if (!(energy > 1e-70)) return {};
    std::copy_n(window, window_.size(), window_.begin());
    scale_and_add(window_.data(), window_.size(), 1 / std::sqrt(energy), nullptr);
    window = window_.data();
    least_energy /= energy;
    doppler_.measure(window, energies_.data(), peaks_.data());
  }

  sorted_ = energies_;
  std::nth_element(sorted_.begin(), sorted_.begin() + blocks_ / 4, sorted_.end());
  const double typical = blocks_ < kFewestColumnsToCompare ? 0 : sorted_[blocks_ / 4];
  const double floor = typical + std::max(typical * kColumnSigmas / std::sqrt(rows_), least_energy);
  const int peaked = std::max_element(peaks_.begin(), peaks_.end()) - peaks_.begin();
  const int periodic = std::max_element(energies_.begin(), energies_.end()) - energies_.begin();
  const double others =
      std::accumulate(energies_.begin(), energies_.end(), 0.0) - energies_[periodic];
  const bool is_periodic = energies_[periodic] * (blocks_ - 1) > kPeriodicColumn * others;
  for (int tried = 0; tried < std::min(kColumnsTried, blocks_); ++tried) {
    const int column = std::max_element(energies_.begin(), energies_.end()) - energies_.begin();
    if (!(std::exchange(energies_[column], 0) > floor)) break;
    if (const auto found = match_column(window, column, false)) return found;
  }
  if (is_periodic && least_energy == 0) {
    if (const auto found = match_reverberation(window, periodic)) return found;
  }
  const double chance = (std::log(window_.size()) + kPeakSignificance) * typical / length_;
  const double pilot = peaks_[peaked] * length_ / rows_;
  if (energies_[peaked] == 0 || !(peaks_[peaked] > chance && pilot > least_energy * kPilotShare))
    return {};
  return match_column(window, peaked, true);
}

std::optional<PreambleDetection> PreambleSearch::match_column(const cfloat* window, int column,
                                                              bool only_cosine) {
  take_column(window, column);
  for (size_t i = 0; i < preambles_.size(); ++i) {
    const Preamble& preamble = *preambles_[i];
    if (only_cosine && !preamble.tone) continue;
    const Match match = preamble.tone ? match_cosine(preamble) : match_flat(preamble);
    const double least =
        preamble.tone ? kCosineSignificance : kFlatSignificance + std::log(2 * max_alias_ + 1);
    if (match.significance > least) {
      return PreambleDetection{int(i), match.lag, match.alias + double(column) / blocks_};
    }
  }
  return {};
}

// No echo of a reverberation need stand out. But at the right alias they lie together, and at a
// wrong one they are spread evenly over the block. The significance is Chernoff's bound on the
// share that a stretch of noise holds.
std::optional<PreambleDetection> PreambleSearch::match_reverberation(const cfloat* window,
                                                                     int column) {
  const auto flat = std::find_if(preambles_.begin(), preambles_.end(),
                                 [](const Preamble* each) { return !each->tone; });
  if (flat == preambles_.end()) return {};
  take_column(window, column);
  std::optional<PreambleDetection> best;
  double most = kFlatSignificance + std::log((2 * max_alias_ + 1.0) * rows_);
  sums_.resize(2 * length_ + 1);
  for (int alias = -max_alias_; alias <= max_alias_; ++alias) {
    multiply(&spectrum_[(alias + length_) % length_], (*flat)->matched_spectrum.data(), length_,
             product_.data());
    const double energy = energy_of(product_.data(), length_);
    if (!(energy > 0)) continue;
    // A narrow spectrum has few independent values, and its envelope is uneven by chance.
    double squares = 0;
    for (const cfloat line : product_) squares += std::pow(std::norm(line) / energy, 2);
    const double values = std::min<double>(1 / squares, rows_);
    inverse_(product_.data(), lags_.data());
    for (int i = 0; i < length_; ++i) sums_[i + 1] = sums_[i] + std::norm(lags_[i]) / energy;
    for (int i = 1; i <= length_; ++i) sums_[length_ + i] = sums_[length_] + sums_[i];
    for (const double stretch : kStretches) {
      const int count = std::max(1, int(stretch * length_));
      const auto held = [&](int first) { return sums_[first + count] - sums_[first]; };
      int first = 0;
      for (int i = 1; i < length_; ++i) first = held(i) > held(first) ? i : first;
      const double even = double(count) / length_;
      const double share = std::min(held(first) / double(sums_[length_]), 1 - kLeastRest);
      const double significance = values * (even * std::log(even / share) +
                                            (1 - even) * std::log((1 - even) / (1 - share)));
      if (!(significance > most)) continue;
      std::rotate(lags_.begin(), lags_.begin() + first, lags_.end());
      const int lag = (first + strongest(lags_.data(), count).index) % length_;
      std::rotate(lags_.begin(), lags_.end() - first, lags_.end());
      most = significance;
      best = {int(flat - preambles_.begin()), lag, alias + double(column) / blocks_};
    }
  }
  return best;
}

// Leaves the column's spectrum twice over in spectrum_, so that any shift of it is contiguous.
void PreambleSearch::take_column(const cfloat* window, int column) {
  doppler_.column(window, column, block_.data());
  forward_(block_.data(), spectrum_.data());
  std::copy_n(spectrum_.begin(), length_, spectrum_.begin() + length_);
}

// Under noise, the share of the energy that k of n values hold has a beta distribution.
PreambleSearch::Match PreambleSearch::correlate(const Preamble& preamble, int alias) {
  multiply(&spectrum_[(alias + length_) % length_], preamble.matched_spectrum.data(), length_,
           product_.data());
  inverse_(product_.data(), lags_.data());
  const int per_symbol = length_ / rows_;
  const double values = rows_ * (per_symbol > 1 ? kValuesPerSymbol : 1);
  const double background = energy_of(product_.data(), length_);
  Match match{-INFINITY, 0, 0, 0, alias};
  double share = 0, log_choices = 0;
  for (int k = 1; k <= std::min(kMostPeaks, std::max(rows_ / 4, 1)); ++k) {
    const Strongest peak = strongest(lags_.data(), length_);
    if (k == 1)
      std::tie(match.correlation, match.lag) = std::pair(peak.power / background, peak.index);
    share = std::min(share + peak.power / background / values, 1 - kLeastRest);
    log_choices += std::log((values + 1 - k) / k * (k > 1 ? (values + 1 - k) / (k - 1) : 1));
    const double significance =
        -log_choices - (k - 1) * std::log(share) - (values - k) * std::log1p(-share);
    if (k == 1 || share > kLeastJointShare)
      match.significance = std::max(match.significance, significance);
    match.power += peak.power;
    for (int i = 1 - per_symbol; i < per_symbol; ++i)
      lags_[(peak.index + i + length_) % length_] = 0;
  }
  return match;
}

PreambleSearch::Match PreambleSearch::match_flat(const Preamble& preamble) {
  Match best;
  // Paths lie near each other, so the aliases are tried outwards from the last that was sure.
  const int aliases = 2 * max_alias_ + 1;
  for (int i = 0; i < aliases; ++i) {
    const int step = i % 2 ? (i + 1) / 2 : -i / 2;
    const int alias = (last_alias_ + step + max_alias_ + aliases) % aliases - max_alias_;
    const Match match = correlate(preamble, alias);
    if (match.power > best.power) best = match;
    if (best.correlation > std::max(kSureShare * rows_, kLeastSureCorrelation)) {
      last_alias_ = alias;
      break;
    }
  }
  return best;
}

// The pilot gives the lag. The pair of tones gives a first guess at the alias.
PreambleSearch::Match PreambleSearch::match_cosine(const Preamble& preamble) {
  const auto power = [&](int f) { return std::norm(spectrum_[(f + 2 * length_) % length_]); };
  int best_alias = 0;
  float best_power = 0;
  for (int alias = -max_alias_; alias <= max_alias_; ++alias) {
    const float weaker = std::min(power(alias - preamble.tone), power(alias + preamble.tone));
    if (weaker > best_power) std::tie(best_power, best_alias) = std::pair(weaker, alias);
  }
  return correlate(preamble, best_alias);
}

}  // namespace otfsod
