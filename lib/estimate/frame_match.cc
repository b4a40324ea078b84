#include "estimate/frame_match.h"

#include <random>

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/frame_match.cc"
#include <hwy/foreach_target.h>

#include "estimate/match-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

using Trajectories = std::vector<Trajectory>;

// Data differ from block to block, so their overlaps are a mean over this many in the middle.
constexpr int kBlocksAveraged = 8;

// A regressor's power also changes with its fraction of a delay, so this many are measured.
constexpr int kPathsMeasured = 4;

// Of 0 and the paths' delays, which move steadily.
struct Extent {
  void include(const Match& match, const Trajectories& trajectories) {
    for (const Trajectory& path : trajectories) {
      for (const float delay : {path.delay.front(), path.delay.back()}) {
        const float within = Taps::within_a_block(match, delay);
        earliest = std::min(earliest, within);
        latest = std::max(latest, within);
      }
    }
  }
  float earliest = 0, latest = 0;
};

// Fills `known` from sample `first` on.
void load_known(FrameMatch& match, int first) {
  const int width = match.known.width, from = std::clamp(-first, 0, width);
  const int end = std::clamp(match.shape.samples() - first, from, width);
  float *re = match.known.row(0), *im = re + width;
  if (end - from < width) std::fill_n(re, 2 * width, 0.0f);
  if (end > from) split(match.frame.known + first + from, end - from, 1, re + from, im + from);
}

// The processor would not foresee which part of the next block is wanted.
HWY_INLINE void prefetch(const cfloat* samples, int count) {
  for (int i = 0; i < count; i += 64 / sizeof(cfloat)) __builtin_prefetch(samples + i);
}

void add_regressor(FrameMatch& match, int p, cfloat gain) {
  const int width = match.residual.width;
  const float* regressor = match.regressors.row(2 * p);
  float* sum = match.residual.row(0);
  for (int m = 0; m < width; m += kLanes) {
    store(mul_add(splat(gain), load_once(regressor + m, regressor + width + m),
                  load(sum + m, sum + width + m)),
          sum + m, sum + width + m);
  }
}

// Makes the regressors of block n, and adds `sign` times the paths to the residual.
void add_paths(FrameMatch& match, const Trajectories& trajectories, int n, int place, float scale,
               float sign) {
  for (size_t p = 0; p < trajectories.size(); ++p) {
    filter(match, p, Taps(match, trajectories[p].delay[n], scale), match.known, place,
           match.part_starts[n], match.regressors);
    if (sign != 0) add_regressor(match, p, sign * trajectories[p].gain[n]);
  }
}

}  // namespace

double match_parts(FrameMatch& match, const Trajectories& trajectories) {
  const int rows = match.shape.rows, blocks = match.shape.blocks, width = match.residual.width;
  const bool puts_back = match.frame.is_residual && !match.is_first;
  const bool subtracts = !match.frame.is_residual || puts_back;
  Extent extent;
  extent.include(match, trajectories);
  if (puts_back) extent.include(match, match.taken_out);
  const int before = int(extent.latest) + match.reach + 1;
  match.known.resize(1, before + width + int(-extent.earliest) + match.reach + 2);
  const int averaged = std::min(kBlocksAveraged, blocks), middle = blocks / 2 / averaged;

  float *re = match.residual.row(0), *im = re + width;
  double energy = 0;
  float middle_power = 1e-20f;
  for (int n = 0; n < blocks; ++n) {
    const int first = n * rows + match.part_starts[n];
    load_known(match, first - before);
    split(match.frame.received + first, match.length, match.frame.scale, re, im);
    if (match.length < rows && n + 1 < blocks) {
      const int next = (n + 1) * rows + match.part_starts[n + 1];
      prefetch(match.frame.received + next, match.length);
      prefetch(match.frame.known + next - std::min(before, rows), match.length + before);
    }
    if (puts_back) {
      std::swap(match.phasors, match.taken_out_phasors);
      add_paths(match, match.taken_out, n, before, 1, 1);
      std::swap(match.phasors, match.taken_out_phasors);
    }
    add_paths(match, trajectories, n, before, match.known_scale, subtracts ? -1 : 0);
    clear_edges(match, first, match.length, re, im);
    energy += energy_of(re, 2 * width);
    for (int i = 0; i < match.regressors.rows; i += 2) {
      cfloat regressor, slope;
      two_products(match.regressors.row(i), match.regressors.row(i + 1), re, width, regressor,
                   slope);
      match.correlations.set(i, n, regressor);
      match.correlations.set(i + 1, n, slope);
    }
    // Soft symbols are far from even where the noise is not.
    match.block_powers[n] = 0;
    for (int i = 0; i < std::min(match.regressors.rows, 2 * kPathsMeasured); i += 2) {
      match.block_powers[n] += energy_of(match.regressors.row(i), 2 * width);
    }
    if (n / averaged == middle) {
      middle_power += match.block_powers[n] / averaged;
      add_inner_products(match.regressors, 1.0f / averaged, match.overlaps);
    }
  }
  for (float& power : match.block_powers) power /= middle_power;
  return energy;
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(match_parts);

FrameMatch::FrameMatch(const FrameShape& shape, int reach, int parts)
    : Match(shape, reach), length(shape.rows / parts) {
  // Each part has its turn, but a regular order would make some pair of Dopplers look alike.
  std::minstd_rand random;
  for (int n = 0; n < shape.blocks; ++n) {
    part_starts.push_back(n % parts * length);
    std::swap(part_starts[n], part_starts[n - random() / 8 % (n % parts + 1)]);
  }
}

void FrameMatch::receive(const DataFrame& data) {
  frame = data;
  known_scale = 1;
  is_first = true;
  observed_count = 0;
  for (int n = 0; n < shape.blocks; ++n) {
    const int first = n * shape.rows + part_starts[n];
    const int end = std::min(first + length, shape.samples() - tail);
    observed_count += std::max(0, end - std::max(first, head));
  }
}

double FrameMatch::evaluate(const std::vector<Trajectory>& trajectories) {
  prepare(trajectories, shape.rows);
  regressors.resize(2 * trajectories.size(), length);
  residual.set_zero(1, length);
  overlaps.clear();
  const float lost = std::clamp(head - part_starts[0], 0, length);
  first_block_shares.assign(trajectories.size(), 1 - lost / length);
  const double energy = HWY_DYNAMIC_DISPATCH(match_parts)(*this, trajectories);
  if (is_first && frame.is_residual) {
    taken_out = trajectories;
    std::swap(phasors, taken_out_phasors);
  }
  is_first = false;
  return energy;
}

}  // namespace otfsod
#endif
