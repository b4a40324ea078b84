#include "estimate/period_match.h"

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/period_match.cc"
#include <hwy/foreach_target.h>

#include "estimate/match-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

using Trajectories = std::vector<Trajectory>;

// A regressor serves for delays this near its own, moved along its slope: the error is -52 dB.
constexpr float kNearDelay = 0.05f;

// Blocks are taken this many at a time, so that loading the regressors does not limit the loops.
constexpr int kGroup = 4;

// A gain's two parts, and how far the delay lies past the regressor's.
constexpr int kMultipliers = 3;

// Readies the regressors and slopes for blocks n to n + kBlocks. Returns whether any must be moved.
template <int kBlocks>
HWY_INLINE bool make_regressors(PeriodMatch& match, const Trajectories& trajectories, int n,
                                float sign) {
  bool moved = false;
  float* multipliers = match.multipliers.data();
  for (size_t p = 0; p < trajectories.size(); ++p) {
    const std::vector<float>& delays = trajectories[p].delay;
    float& made = match.regressor_delays[p];
    if (!(std::abs(delays[n + kBlocks - 1] - made) <= kNearDelay)) {
      made = delays[n] +
             std::clamp((delays.back() - delays[n]) / 2, -0.99f * kNearDelay, 0.99f * kNearDelay);
      filter(match, p, Taps(match, made), match.known, match.margin, 0, match.regressors);
    }
    for (int b = n; b < n + kBlocks; ++b, multipliers += kMultipliers) {
      multipliers[0] = sign * trajectories[p].gain[b].real();
      multipliers[1] = sign * trajectories[p].gain[b].imag();
      multipliers[2] = delays[b] - made;
      moved |= multipliers[2] != 0;
    }
  }
  return moved;
}

template <int kBlocks, bool kMoved>
HWY_INLINE void add_paths(const PeriodMatch& match, const float* in, float* out) {
  const ptrdiff_t width = match.regressors.width, paths = match.regressors.rows / 2;
  const float *const regressors = match.regressors.row(0), *const all = match.multipliers.data();
  for (ptrdiff_t m = 0; m < width; m += kLanes) {
    CVec sums[kBlocks];
    for (int b = 0; b < kBlocks; ++b) {
      sums[b] = load(in + 2 * b * width + m, in + (2 * b + 1) * width + m);
    }
    const float *row = regressors + m, *multipliers = all;
    for (ptrdiff_t p = 0; p < paths; ++p, row += 4 * width) {
      const CVec regressor = load_once(row, row + width);
      const CVec slope = kMoved ? load_once(row + 2 * width, row + 3 * width) : regressor;
      for (int b = 0; b < kBlocks; ++b, multipliers += kMultipliers) {
        const CVec x = kMoved ? mul_add(splat(multipliers[2]), slope, regressor) : regressor;
        sums[b] = mul_add(CVec{splat(multipliers[0]), splat(multipliers[1])}, x, sums[b]);
      }
    }
    for (int b = 0; b < kBlocks; ++b) {
      store(sums[b], out + 2 * b * width + m, out + (2 * b + 1) * width + m);
    }
  }
}

// out = in + sign * the trajectories, in blocks n to n + kBlocks.
template <int kBlocks>
void add_to_blocks(PeriodMatch& match, const Trajectories& trajectories, int n, float sign,
                   const SplitRows& in, SplitRows& out) {
  if (make_regressors<kBlocks>(match, trajectories, n, sign)) {
    add_paths<kBlocks, true>(match, in.row(n), out.row(n));
  } else {
    add_paths<kBlocks, false>(match, in.row(n), out.row(n));
  }
  const int rows = match.shape.rows;
  for (int b = n; b < n + kBlocks; ++b) {
    clear_edges(match, b * rows, rows, out.row(b), out.row(b) + out.width);
  }
}

template <int kBlocks>
void correlate(PeriodMatch& match, const Trajectories& trajectories, int n,
               const SplitRows& frame) {
  constexpr int kTogether = std::min(kBlocks, 2);
  const ptrdiff_t width = frame.width;
  for (size_t p = 0; p < trajectories.size(); ++p) {
    for (int first = n; first < n + kBlocks; first += kTogether) {
      const float *row = match.regressors.row(2 * p), *block = frame.row(first);
      CVec sums[kTogether][2];
      for (int b = 0; b < kTogether; ++b) sums[b][0] = sums[b][1] = splat(cfloat());
      for (ptrdiff_t m = 0; m < width; m += kLanes, row += kLanes, block += kLanes) {
        const CVec regressor = load_once(row, row + width);
        const CVec slope = load_once(row + 2 * width, row + 3 * width);
        for (int b = 0; b < kTogether; ++b) {
          const CVec x = load_once(block + 2 * b * width, block + (2 * b + 1) * width);
          sums[b][0] = conj_mul_add(regressor, x, sums[b][0]);
          sums[b][1] = conj_mul_add(slope, x, sums[b][1]);
        }
      }
      for (int b = 0; b < kTogether; ++b) {
        const float past = trajectories[p].delay[first + b] - match.regressor_delays[p];
        match.correlations.set(2 * p, first + b,
                               total(mul_add(splat(past), sums[b][1], sums[b][0])));
        match.correlations.set(2 * p + 1, first + b, total(sums[b][1]));
      }
    }
  }
}

// Calls work(how many blocks, the first of them), the former as a type, until the frame is done.
template <class Work>
HWY_INLINE void by_groups(PeriodMatch& match, const Trajectories& trajectories, Work work) {
  const int count = trajectories.size(), blocks = match.shape.blocks;
  match.prepare(trajectories, match.shape.rows);
  match.regressors.resize(2 * count, match.shape.rows);
  match.regressor_delays.assign(count, NAN);
  match.multipliers.resize(count * kGroup * kMultipliers);
  const auto is_slow = [](const Trajectory& path) {
    return std::abs(path.delay[kGroup - 1] - path.delay[0]) < 1.9f * kNearDelay;
  };
  int n = 0;
  if (blocks >= kGroup && std::all_of(trajectories.begin(), trajectories.end(), is_slow)) {
    for (; n + kGroup <= blocks; n += kGroup) work(std::integral_constant<int, kGroup>(), n);
  }
  for (; n < blocks; ++n) work(std::integral_constant<int, 1>(), n);
}

void measure_first_block(PeriodMatch& match) {
  const int width = match.regressors.width, head = std::min(match.head, match.shape.rows);
  match.first_block_shares.resize(match.regressors.rows / 2);
  for (size_t p = 0; p < match.first_block_shares.size(); ++p) {
    const float whole = energy_of(match.regressors.row(2 * p), 2 * width);
    float lost = 0;
    for (int m = 0; m < head; ++m) lost += std::norm(match.regressors.get(2 * p, m));
    match.first_block_shares[p] = whole > lost ? 1 - lost / whole : 0;
  }
}

}  // namespace

void put_back(PeriodMatch& match, const Trajectories& trajectories) {
  by_groups(match, trajectories, [&](auto blocks, int n) HWY_ATTR {
    add_to_blocks<blocks.value>(match, trajectories, n, 1, match.residual, match.base);
  });
}

void correlate_residual(PeriodMatch& match, const Trajectories& trajectories) {
  by_groups(match, trajectories, [&](auto blocks, int n) HWY_ATTR {
    make_regressors<blocks.value>(match, trajectories, n, 1);
    correlate<blocks.value>(match, trajectories, n, match.residual);
  });
}

double take_out(PeriodMatch& match, const Trajectories& trajectories) {
  const SplitRows& source = match.partial ? match.base : match.received;
  const int middle = match.shape.blocks / 2;
  double energy = 0;
  match.overlaps.clear();
  by_groups(match, trajectories, [&](auto blocks, int n) HWY_ATTR {
    add_to_blocks<blocks.value>(match, trajectories, n, -1, source, match.trial);
    for (int b = n; b < n + blocks; ++b) energy += energy_of(match.trial.row(b), 2 * source.width);
    correlate<blocks.value>(match, trajectories, n, match.trial);
    if (n == 0) measure_first_block(match);
    if (n <= middle && middle < n + blocks) add_inner_products(match.regressors, 1, match.overlaps);
  });
  return energy;
}

void split_frame(PeriodMatch& match, const cfloat* samples, float scale) {
  const int rows = match.shape.rows;
  for (int n = 0; n < match.shape.blocks; ++n) {
    float *re = match.received.row(n), *im = re + match.received.width;
    split(samples + n * rows, rows, scale, re, im);
    clear_edges(match, n * rows, rows, re, im);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(put_back);
HWY_EXPORT(take_out);
HWY_EXPORT(correlate_residual);
HWY_EXPORT(split_frame);

PeriodMatch::PeriodMatch(const FrameShape& shape, int reach)
    : Match(shape, reach), margin(shape.rows + reach + kMaxLanes) {
  known.resize(1, shape.rows + 2 * margin);
  for (SplitRows* frame : {&received, &residual, &trial}) frame->resize(shape.blocks, shape.rows);
}

void PeriodMatch::expect(const cfloat* period) {
  const int rows = shape.rows;
  for (int i = 0, m = (rows - margin % rows) % rows; i < known.width; ++i) {
    known.set(0, i, period[m]);
    if (++m == rows) m = 0;
  }
}

void PeriodMatch::receive(const cfloat* samples, float scale) {
  partial = false;
  HWY_DYNAMIC_DISPATCH(split_frame)(*this, samples, scale);
}

void PeriodMatch::release(const std::vector<Trajectory>& trajectories) {
  partial = true;
  base.resize(shape.blocks, shape.rows);
  HWY_DYNAMIC_DISPATCH(put_back)(*this, trajectories);
}

double PeriodMatch::evaluate(const std::vector<Trajectory>& trajectories) {
  return HWY_DYNAMIC_DISPATCH(take_out)(*this, trajectories);
}

void PeriodMatch::probe(const std::vector<Trajectory>& trajectories) {
  HWY_DYNAMIC_DISPATCH(correlate_residual)(*this, trajectories);
}

}  // namespace otfsod
#endif
