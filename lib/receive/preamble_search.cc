#include "receive/preamble_search.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "common/vector_ops.h"

namespace otfsod {
namespace {

constexpr int kColumnsTried = 2;
constexpr double kColumnSigmas = 4.5;
constexpr int kFewestColumnsToCompare = 8;

// Noise beats a normalised correlation of log(cells) + x in about exp(-x) of the columns tried.
constexpr double kFalseAlarmMargin = 7;

// A path with this share of its column's energy needs no other alias tried. A wrong alias gives a
// normalised correlation of at most about 8, and the right one up to the number of rows.
constexpr double kSureShare = 0.4, kLeastSureCorrelation = 40;

// How far both of the cosine's tones must stand over the rest of the spectrum.
constexpr double kToneProminence = 8;
constexpr double kRowsSquaredForTones = 12000;  // a lone path gives 9 times rows^2 / this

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
      energies_(blocks_) {}

std::optional<PreambleDetection> PreambleSearch::detect(const cfloat* window, double least_energy) {
  doppler_.measure(window, energies_.data());
  const double strongest_column = *std::max_element(energies_.begin(), energies_.end());
  if (!(strongest_column > 1e-12 && strongest_column < 1e16)) {
    const double energy = energy_of(window, window_.size());
    if (!(energy > 1e-70)) return {};
    std::copy_n(window, window_.size(), window_.begin());
    scale_and_add(window_.data(), window_.size(), 1 / std::sqrt(energy), nullptr);
    window = window_.data();
    least_energy /= energy;
    doppler_.measure(window, energies_.data());
  }

  sorted_ = energies_;
  std::nth_element(sorted_.begin(), sorted_.begin() + blocks_ / 2, sorted_.end());
  const double typical = blocks_ < kFewestColumnsToCompare ? 0 : sorted_[blocks_ / 2];
  const double floor = typical + std::max(typical * kColumnSigmas / std::sqrt(rows_), least_energy);
  for (int tried = 0; tried < std::min(kColumnsTried, blocks_); ++tried) {
    const int column = std::max_element(energies_.begin(), energies_.end()) - energies_.begin();
    if (!(std::exchange(energies_[column], 0) > floor)) break;
    take_column(window, column);
    for (size_t i = 0; i < preambles_.size(); ++i) {
      const Preamble& preamble = *preambles_[i];
      const Match match = preamble.tone ? match_cosine(preamble) : match_flat(preamble);
      const double cells = rows_ * (preamble.tone ? 1 : 2 * max_alias_ + 1);
      if (match.correlation > std::log(cells) + kFalseAlarmMargin) {
        return PreambleDetection{int(i), match.lag, match.alias + double(column) / blocks_};
      }
    }
  }
  return {};
}

// Leaves the column's spectrum twice over in spectrum_, so that any shift of it is contiguous.
void PreambleSearch::take_column(const cfloat* window, int column) {
  doppler_.column(window, column, block_.data());
  forward_(block_.data(), spectrum_.data());
  std::copy_n(spectrum_.begin(), length_, spectrum_.begin() + length_);
}

void PreambleSearch::correlate(const Preamble& preamble, int alias) {
  multiply(&spectrum_[(alias + length_) % length_], preamble.matched_spectrum.data(), length_,
           product_.data());
  inverse_(product_.data(), lags_.data());
}

PreambleSearch::Match PreambleSearch::match_flat(const Preamble& preamble) {
  Match best;
  float best_power = 0;
  // Paths lie near each other, so the aliases are tried outwards from the last that was sure.
  const int aliases = 2 * max_alias_ + 1;
  for (int i = 0; i < aliases; ++i) {
    const int step = i % 2 ? (i + 1) / 2 : -i / 2;
    const int alias = (last_alias_ + step + max_alias_ + aliases) % aliases - max_alias_;
    correlate(preamble, alias);
    const Strongest peak = strongest(lags_.data(), length_);
    if (peak.power <= best_power) continue;
    best_power = peak.power;
    best = {peak.power / energy_of(product_.data(), length_), peak.index, alias};
    if (best.correlation > std::max(kSureShare * rows_, kLeastSureCorrelation)) {
      last_alias_ = alias;
      break;
    }
  }
  return best;
}

// The pair of tones gives the alias, and the pilot the lag.
PreambleSearch::Match PreambleSearch::match_cosine(const Preamble& preamble) {
  const auto power = [&](int f) { return std::norm(spectrum_[(f + 2 * length_) % length_]); };
  int best_alias = 0;
  float best_power = 0;
  for (int alias = -max_alias_; alias <= max_alias_; ++alias) {
    const float weaker = std::min(power(alias - preamble.tone), power(alias + preamble.tone));
    if (weaker > best_power) std::tie(best_power, best_alias) = std::pair(weaker, alias);
  }
  correlate(preamble, best_alias);
  const double background = energy_of(product_.data(), length_);
  // The pilot's own spectrum is in the background, and on a small grid nearly reaches the tones.
  const double prominence = std::min(kToneProminence, rows_ * rows_ / kRowsSquaredForTones);
  if (!(best_power > prominence * background)) return {};
  const Strongest peak = strongest(lags_.data(), length_);
  return {peak.power / background, peak.index, best_alias};
}

}  // namespace otfsod
