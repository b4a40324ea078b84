#include "estimate/pilot_match.h"

#include <numeric>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/pilot_match.cc"
#include <hwy/foreach_target.h>

#include "estimate/match-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

using Trajectories = std::vector<Trajectory>;

// What a path makes of one pilot sample in row 0: a pulse and its slope, from row `first` on.
struct Echo {
  // The pulse is even, so the taps of the opposite delay are this one's, the earliest first.
  HWY_INLINE Echo(const PilotMatch& match, float delay)
      : taps(match, -delay), first(-taps.latest) {}
  HWY_INLINE Vec value(int t) const { return load(taps.values + t); }
  HWY_INLINE Vec slope(int t) const { return hn::Neg(load(taps.slopes + t)); }

  Taps taps;
  int first;
};

// Follows path p's Doppler to where its echoes lie, which changes seldom from block to block.
class Turner {
 public:
  Turner(PilotMatch& match, const Trajectory& path, int p) : match_(match), path_(path), p_(p) {}

  // Block n's pilots, each turned to the first row of its echo, times `gain`.
  HWY_INLINE const float* turn(int n, int first, cfloat gain) {
    if (first != first_) rotation_ = cfloat(phasor(path_.doppler * first / match_.shape.samples()));
    first_ = first;
    const int width = match_.pilots.width;
    const float *pilots = match_.pilots.row(n), *phasors = match_.row_phasors.row(p_);
    float* out = match_.turned.row(0);
    for (int i = 0; i < width; i += kLanes) {
      const CVec turned =
          mul(load(pilots + i, pilots + width + i), load(phasors + i, phasors + width + i));
      store(mul(splat(gain * rotation_), turned), out + i, out + width + i);
    }
    return out;
  }

 private:
  PilotMatch& match_;
  const Trajectory& path_;
  int p_, first_ = 0;
  cfloat rotation_ = 1;
};

void prepare(PilotMatch& match, const Trajectories& trajectories) {
  match.prepare(trajectories, match.taps.width);
  match.row_phasors.set_zero(trajectories.size(), match.rows.size());
  for (size_t p = 0; p < trajectories.size(); ++p) {
    for (size_t i = 0; i < match.rows.size(); ++i) {
      const double cycles = trajectories[p].doppler * match.rows[i] / match.shape.samples();
      match.row_phasors.set(p, i, std::polar<float>(1, 2 * kPi * (cycles - std::round(cycles))));
    }
  }
}

void add_paths(PilotMatch& match, const Trajectories& trajectories, float sign) {
  const int count = match.rows.size(), width = match.taps.width, apart = match.pilots.width;
  const int* const rows = match.rows.data();
  const ptrdiff_t plane = match.residual.width;
  for (size_t p = 0; p < trajectories.size(); ++p) {
    const Trajectory& path = trajectories[p];
    const float* phasors = match.phasors.row(p);
    Turner turner(match, path, p);
    for (int n = 0; n < match.shape.blocks; ++n) {
      const Echo echo(match, path.delay[n]);
      const float* pilots = turner.turn(n, echo.first, sign * path.gain[n]);
      float* block = match.residual.row(0) + match.margin + n * match.shape.rows + echo.first;
      for (int t = 0; t < echo.taps.count; t += kLanes) {
        const CVec pulse = mul(echo.value(t), load(phasors + t, phasors + width + t));
        for (int i = 0; i < count; ++i) {
          float* re = block + rows[i] + t;
          const CVec pilot{splat(pilots[i]), splat(pilots[apart + i])};
          store(mul_add(pilot, pulse, load(re, re + plane)), re, re + plane);
        }
      }
    }
  }
}

void correlate(PilotMatch& match, const Trajectory& path, int p) {
  const int count = match.rows.size(), width = match.taps.width, apart = match.pilots.width;
  const int* const rows = match.rows.data();
  const ptrdiff_t plane = match.residual.width;
  const float* phasors = match.phasors.row(p);
  Turner turner(match, path, p);
  for (int n = 0; n < match.shape.blocks; ++n) {
    const Echo echo(match, path.delay[n]);
    const float* pilots = turner.turn(n, echo.first, 1);
    const float* block = match.residual.row(0) + match.margin + n * match.shape.rows + echo.first;
    CVec regressor = splat(cfloat()), slope = regressor;
    for (int t = 0; t < echo.taps.count; t += kLanes) {
      CVec sum = splat(cfloat());
      for (int i = 0; i < count; ++i) {
        const float* re = block + rows[i] + t;
        const CVec pilot{splat(pilots[i]), splat(pilots[apart + i])};
        sum = add(sum, conj_mul(pilot, load_once(re, re + plane)));
      }
      sum = conj_mul(load(phasors + t, phasors + width + t), sum);
      regressor = mul_add(echo.value(t), sum, regressor);
      slope = mul_add(echo.slope(t), sum, slope);
    }
    match.correlations.set(2 * p, n, total(regressor));
    match.correlations.set(2 * p + 1, n, total(slope));
  }
}

// Different rows are unrelated, so an overlap is that of two echoes of one sample times that of the
// two Dopplers over the rows.
void measure_overlaps(PilotMatch& match, const Trajectories& trajectories) {
  const int count = trajectories.size(), middle = match.shape.blocks / 2;
  int earliest = match.margin, latest = -match.margin;
  for (const Trajectory& path : trajectories) {
    const int first = Echo(match, path.delay[middle]).first;
    earliest = std::min(earliest, first);
    latest = std::max(latest, first);
  }
  match.echoes.set_zero(2 * count, std::max(0, latest - earliest) + 2 * match.reach);
  for (int p = 0; p < count; ++p) {
    const Echo echo(match, trajectories[p].delay[middle]);
    const cfloat rotation(phasor(trajectories[p].doppler * echo.first / match.shape.samples()));
    for (int t = 0, m = echo.first - earliest; t < echo.taps.count; ++t, ++m) {
      const cfloat turn = rotation * match.phasors.get(p, t);
      match.echoes.set(2 * p, m, turn * echo.taps.values[t]);
      match.echoes.set(2 * p + 1, m, turn * -echo.taps.slopes[t]);
    }
    for (size_t i = 0; i < match.rows.size(); ++i) {
      match.row_phasors.set(p, i, match.row_phasors.get(p, i) * std::sqrt(match.row_powers[i]));
    }
  }
  match.overlaps.clear();
  match.row_overlaps.clear();
  add_inner_products(match.echoes, 1, match.overlaps);
  add_inner_products(match.row_phasors, 1, match.row_overlaps);
  for (int i = 0; i < 2 * count; ++i) {
    for (int j = 0; j < 2 * count; ++j) {
      match.overlaps[i * 2 * count + j] *= match.row_overlaps[i / 2 * count + j / 2];
    }
  }
}

}  // namespace

double match_pilots(PilotMatch& match, const Trajectories& trajectories) {
  if (!match.is_first) {
    prepare(match, match.taken_out);
    add_paths(match, match.taken_out, 1);
  }
  prepare(match, trajectories);
  if (!match.is_first || !match.is_residual) add_paths(match, trajectories, -1);

  const int width = match.residual.width;
  float* re = match.residual.row(0);
  clear_edges(match, -match.margin, width, re, re + width);
  for (size_t p = 0; p < trajectories.size(); ++p) correlate(match, trajectories[p], p);
  measure_overlaps(match, trajectories);
  constexpr int kRun = 2048;  // short enough to sum in single precision
  double energy = 0;
  for (int i = 0; i < 2 * width; i += kRun) {
    energy += energy_of(re + i, std::min(kRun, 2 * width - i));
  }
  return energy;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

// A known row may pass through zero in one block, but hardly in this many.
constexpr int kBlocksInspected = 4;

// A transform leaves unknown rows exactly zero; this allows for one that does not.
constexpr float kLeastPilotPower = 1e-10;

}  // namespace

HWY_EXPORT(match_pilots);

PilotMatch::PilotMatch(const FrameShape& shape, int reach)
    : Match(shape, reach), margin(padded(shape.rows + reach + taps.width)) {
  residual.resize(1, shape.samples() + 2 * margin);
}

void PilotMatch::receive(const DataFrame& frame) {
  float* re = residual.row(0) + margin;
  split(frame.received, shape.samples(), frame.scale, re, re + residual.width);
  is_residual = frame.is_residual;
  is_first = true;

  rows.clear();
  for (int m = 0; m < shape.rows; ++m) {
    float power = 0;
    for (int n = 0; n < std::min(kBlocksInspected, shape.blocks); ++n) {
      power += std::norm(frame.known[n * shape.rows + m]);
    }
    if (power > kLeastPilotPower) rows.push_back(m);
  }
  pilots.set_zero(shape.blocks, rows.size());
  turned.resize(1, rows.size());
  row_powers.assign(rows.size(), 0);
  for (int n = 0; n < shape.blocks; ++n) {
    block_powers[n] = 0;
    for (size_t i = 0; i < rows.size(); ++i) {
      const cfloat pilot = frame.known[n * shape.rows + rows[i]];
      pilots.set(n, i, pilot);
      row_powers[i] += std::norm(pilot) / shape.blocks;
      block_powers[n] += std::norm(pilot);
    }
  }
  const float mean = known_power() * shape.rows + kLeastPilotPower;
  for (float& power : block_powers) power /= mean;
}

double PilotMatch::evaluate(const std::vector<Trajectory>& trajectories) {
  first_block_shares.assign(trajectories.size(), std::max(0.0f, 1 - float(head) / shape.rows));
  const double energy = HWY_DYNAMIC_DISPATCH(match_pilots)(*this, trajectories);
  taken_out = trajectories;
  is_first = false;
  return energy;
}

double PilotMatch::known_power() const {
  return std::accumulate(row_powers.begin(), row_powers.end(), 0.0) / shape.rows;
}

}  // namespace otfsod
#endif
