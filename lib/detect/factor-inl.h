// The zero pad keeps blocks apart, so each has its own banded factorisation H'H + noise I = L D L'.
// A vector of blocks is factorised at a time.
#if defined(OTFSOD_FACTOR_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef OTFSOD_FACTOR_INL_H
#undef OTFSOD_FACTOR_INL_H
#else
#define OTFSOD_FACTOR_INL_H
#endif

#include "detect/row-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

struct Factor {
  CVec* storage;
  int rows, band;

  size_t size() const { return size_t(rows) * (band + 2); }
  // L[m, m - band .. m - 1]
  CVec* lower(int m) const { return storage + size_t(m) * band; }
  // inv(L D) H' y, by row.
  CVec* solved() const { return lower(rows); }
  Vec& inverse_pivot(int m) const { return solved()[rows + m].re; }
  // The variance that a row has from the errors of the rows decided before it.
  Vec& inherited(int m) const { return solved()[rows + m].im; }
};

// Rounding must not take a pivot to zero.
HWY_INLINE float regulariser(const Rake& rake) { return std::max(rake.noise, 1e-5f); }

// Two fingers' part of H'H is the same in every row, but for one phasor. It fills the diagonals
// from `nearest` to `farthest`, and its values begin at `first`.
struct FingerPair {
  int a, b, nearest, farthest, first;
};

inline std::vector<FingerPair> pair_fingers(const Rake& rake, int band) {
  const auto offsets = [&](int f) {
    const auto [low, high] = std::minmax_element(
        rake.taps.begin() + rake.fingers[f].first_tap, rake.taps.begin() + rake.fingers[f].end_tap,
        [](const Rake::Tap& x, const Rake::Tap& y) { return x.offset < y.offset; });
    return std::pair(low->offset, high->offset);
  };
  std::vector<FingerPair> pairs;
  const int fingers = rake.fingers.size(), most = std::min(band, rake.shape.data_rows() - 1);
  for (int a = 0, first = 0; a < fingers; ++a) {
    for (int b = 0; b < fingers; ++b) {
      const int nearest = std::max(0, offsets(b).first - offsets(a).second);
      const int farthest = std::min(most, offsets(b).second - offsets(a).first);
      if (nearest > farthest) continue;
      pairs.push_back({a, b, nearest, farthest, first});
      first += farthest - nearest + 1;
    }
  }
  return pairs;
}

inline void correlate_pair(const Rake& rake, const FingerPair& pair, int lane, CVec* sums) {
  const auto value = [&](int tap) HWY_ATTR {
    const float* parts = rake.values(rake.taps[tap]) + lane;
    return load(parts, parts + rake.width);
  };
  std::fill_n(sums, pair.farthest - pair.nearest + 1, splat(cfloat()));
  for (int i = rake.fingers[pair.a].first_tap; i < rake.fingers[pair.a].end_tap; ++i) {
    for (int j = rake.fingers[pair.b].first_tap; j < rake.fingers[pair.b].end_tap; ++j) {
      const int d = rake.taps[j].offset - rake.taps[i].offset;
      if (d < pair.nearest || d > pair.farthest) continue;
      const CVec earlier = conj_mul(splat(rake.phasors(d)[pair.b]), value(j));
      sums[d - pair.nearest] = conj_mul_add(value(i), earlier, sums[d - pair.nearest]);
    }
  }
}

// For the blocks from `lane` on. `factor.solved()` comes in as H' y.
inline void factorise(Detection& state, const std::vector<FingerPair>& pairs, int lane,
                      const Factor& factor) {
  const Rake& rake = state.rake;
  const int band = factor.band, span = band + 1;
  const Vec noise = splat(regulariser(rake));
  CVec* gram = vectors(state.scratch, span * (2 + pairs.size()));  // this row, from the diagonal
  CVec* scaled = gram + span;                                      // this row of L D
  CVec* parts = scaled + span;
  for (const FingerPair& pair : pairs) correlate_pair(rake, pair, lane, parts + pair.first);
  CVec* solved = factor.solved();
  for (int m = 0; m < factor.rows; ++m) {
    std::fill_n(gram, span, splat(cfloat()));
    for (const FingerPair& pair : pairs) {
      const CVec turn = conj_mul(splat(rake.phasors(m)[pair.a]), splat(rake.phasors(m)[pair.b]));
      const CVec* part = parts + pair.first;
      for (int d = pair.nearest; d <= pair.farthest; ++d) gram[d] = mul_add(turn, *part++, gram[d]);
    }
    CVec* lower = factor.lower(m);
    CVec rest = solved[m];
    Vec pivot = hn::Add(gram[0].re, noise);
    const int first = std::max(0, band - m);
    int i = first;
    const auto eliminate = [&](auto columns) HWY_ATTR {
      for (; i + columns <= band; i += columns) {
        const CVec* above[columns];
        CVec sums[columns];
        for (int c = 0; c < columns; ++c) {
          above[c] = factor.lower(m - band + i + c) + band - i - c;
          sums[c] = splat(cfloat());
        }
        for (int k = first; k < i; ++k) {
          for (int c = 0; c < columns; ++c) sums[c] = conj_mul_add(above[c][k], scaled[k], sums[c]);
        }
        for (int c = 0; c < columns; ++c) {
          const int at = i + c, earlier = m - band + at;
          const CVec value = scaled[at] = sub(gram[band - at], sums[c]);
          for (int later = c + 1; later < columns; ++later) {
            sums[later] = conj_mul_add(above[later][at], value, sums[later]);
          }
          const CVec weight = lower[at] = mul(factor.inverse_pivot(earlier), value);
          pivot = hn::Sub(pivot, conj_mul(weight, value).re);
          rest = sub(rest, mul(weight, solved[earlier]));
        }
      }
    };
    // Four columns at a time share their loads, and do not wait for each other.
    eliminate(std::integral_constant<int, 4>());
    eliminate(std::integral_constant<int, 1>());
    solved[m] = rest;
    factor.inverse_pivot(m) = hn::Div(splat(1.0f), hn::Max(pivot, noise));
    factor.inherited(m) = splat(0.0f);
  }
  for (int m = 0; m < factor.rows; ++m) solved[m] = mul(factor.inverse_pivot(m), solved[m]);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
