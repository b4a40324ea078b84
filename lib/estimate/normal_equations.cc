#include "estimate/normal_equations.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/normal_equations.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {
namespace {

static_assert(kPhaseSteps % kMaxLanes == 0);

HWY_INLINE CVec get(const SplitRows& rows, int i, int j) {
  return load(rows.row(i) + j, rows.row(i) + rows.width + j);
}
HWY_INLINE void put(CVec z, SplitRows& rows, int i, int j) {
  store(z, rows.row(i) + j, rows.row(i) + rows.width + j);
}
HWY_INLINE CVec times_j(CVec z) { return {hn::Neg(z.im), z.re}; }

// The regressor or slope that a parameter's derivative is made of.
int basis_of(int path, int parameter) {
  return 2 * path + (parameter == kDelay || parameter == kDrift);
}

// Whether the next parameter is this one's imaginary part, whose derivative is j times as much.
bool is_real_part(int parameter) { return parameter == kGainRe; }

// Fills path p's weights, with the blocks that are left out, and its part of the descent.
void weigh(NormalEquations& e, const ChannelModel& model, const Match& match, int p) {
  const int per_path = model.per_path(), at = p * per_path, width = e.weights.width;
  const Vec pi = splat(float(kPi));
  for (int n = 0; n < width; n += kLanes) {
    const CVec carrier = get(e.carriers, p, n), gain = get(e.gains, p, n);
    put(carrier, e.weights, at + kGainRe, n);
    put(times_j(carrier), e.weights, at + kGainIm, n);
    const Vec u = load(&e.times[n]), angle = hn::Mul(pi, u);
    put(mul(hn::Add(angle, angle), times_j(gain)), e.weights, at + kDoppler, n);
    put(gain, e.weights, at + kDelay, n);
    if (per_path <= kRate) continue;
    put(mul(hn::Mul(angle, u), times_j(gain)), e.weights, at + kRate, n);
    put(mul(u, gain), e.weights, at + kDrift, n);
  }
  e.seen[0] = std::sqrt(match.first_block_shares[p] * match.block_powers[0]);
  for (int a = 0; a < per_path; ++a) {
    Vec sum = splat(0.0f);
    for (int n = 0; n < width; n += kLanes) {
      const CVec weight = get(e.weights, at + a, n);
      sum = hn::Add(sum, conj_mul(weight, get(match.correlations, basis_of(p, a), n)).re);
      put(mul(load(&e.seen[n]), weight), e.weights, at + a, n);
    }
    e.descent[at + a] = 2 * total(sum);
  }
}

void transpose_weights(NormalEquations& e) {
  const SplitRows& in = e.weights;
  SplitRows& out = e.weights_by_block;
  out.set_zero(e.shape.blocks, in.rows);
  const ptrdiff_t across = in.width, down = out.width, count = in.rows;
  for (int n = 0; n < out.rows; ++n) {
    const float* HWY_RESTRICT from = in.row(0) + n;
    float* HWY_RESTRICT to = out.row(n);
    for (ptrdiff_t a = 0; a < count; ++a, from += 2 * across) {
      to[a] = from[0];
      to[down + a] = from[across];
    }
  }
}

// The curvature's row may end before the vector does.
HWY_INLINE void widen(Vec values, int count, double* out) {
  float lanes[kLanes];
  store(values, lanes);
  if (count >= kLanes) {
    std::copy_n(lanes, kLanes, out);
  } else {
    std::copy_n(lanes, count, out);
  }
}

// The overlap of two derivatives is that of their regressors in a block times that of their
// weights.
template <int kRows>
HWY_INLINE void overlap_rows(NormalEquations& e, int at, const int* parameters) {
  const int count = e.weights.rows, blocks = e.shape.blocks;
  const ptrdiff_t down = e.weights_by_block.width;
  for (int b = (at + parameters[0]) / kLanes * kLanes; b < count; b += kLanes) {
    CVec sums[kRows];
    for (CVec& sum : sums) sum = splat(cfloat());
    const float* block = e.weights_by_block.row(0);
    for (int n = 0; n < blocks; ++n, block += 2 * down) {
      const CVec others = load_once(block + b, block + down + b);
      for (int r = 0; r < kRows; ++r) {
        const float* weight = block + at + parameters[r];
        sums[r] = conj_mul_add({splat(weight[0]), splat(weight[down])}, others, sums[r]);
      }
    }
    for (int r = 0; r < kRows; ++r) {
      const CVec overlap = mul(get(e.spread_overlaps, basis_of(0, parameters[r]), b), sums[r]);
      const int a = at + parameters[r];
      widen(overlap.re, count - b, e.curvature.row(a) + b);
      if (is_real_part(parameters[r])) widen(overlap.im, count - b, e.curvature.row(a + 1) + b);
    }
  }
}

void overlap_path(NormalEquations& e, const ChannelModel& model, const Match& match, int p) {
  const int per_path = model.per_path(), paths = model.paths.size();
  for (int basis = 0; basis < 2; ++basis) {
    const cfloat* overlaps = &match.overlaps[(2 * p + basis) * 2 * paths];
    for (int other = p; other < paths; ++other) {
      for (int b = 0; b < per_path; ++b) {
        e.spread_overlaps.set(basis, other * per_path + b, 2.0f * overlaps[basis_of(other, b)]);
      }
    }
  }
  int distinct[kParameters], count = 0;
  for (int a = 0; a < per_path; a += 1 + is_real_part(a)) distinct[count++] = a;
  count == 5 ? overlap_rows<5>(e, p * per_path, distinct)
             : overlap_rows<3>(e, p * per_path, distinct);
}

// out[k] = the sum of `by_block`, each times the share of phase step k that its block has.
void sum_over_steps(const NormalEquations& e, int steps, double* out) {
  const int blocks = e.shape.blocks;
  for (int k = 0; k < steps; k += kLanes) {
    Vec sums[4] = {splat(0.0f), splat(0.0f), splat(0.0f), splat(0.0f)};
    for (int n = 0; n < blocks; n += 4) {
      for (int i = 0; i < 4; ++i) {
        const Vec shares = load(&e.step_shares[(n + i) * kPhaseSteps + k]);
        sums[i] = hn::MulAdd(splat(e.by_block[n + i]), shares, sums[i]);
      }
    }
    widen(hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3])), steps - k, out + k);
  }
}

// The derivative in block n's common phase is j times the whole model there.
void linearise_phase_steps(NormalEquations& e, const ChannelModel& model, const Match& match) {
  const int count = model.path_parameters(), steps = model.phase_steps.size();
  const int paths = model.paths.size(), per_path = model.per_path(), width = e.weights.width;
  e.model_overlaps.resize(2 * paths, width);
  for (int n = 0; n < width; n += kLanes) {
    CVec energy = splat(cfloat()), error = energy;
    const auto gain = [&](int p) HWY_ATTR { return get(e.weights, p * per_path + kDelay, n); };
    for (int p = 0; p < paths; ++p) {
      const cfloat* overlaps = &match.overlaps[2 * p * 2 * paths];
      CVec regressor = splat(cfloat()), slope = regressor;
      for (int other = 0; other < paths; ++other) {
        regressor = mul_add(splat(overlaps[2 * other]), gain(other), regressor);
        slope = mul_add(splat(overlaps[2 * (paths + other)]), gain(other), slope);
      }
      put(regressor, e.model_overlaps, 2 * p, n);
      put(slope, e.model_overlaps, 2 * p + 1, n);
      energy = conj_mul_add(gain(p), regressor, energy);
      error = conj_mul_add(get(e.gains, p, n), get(match.correlations, 2 * p, n), error);
    }
    put(energy, e.totals, 0, n);
    put(error, e.totals, 1, n);
  }
  for (int a = 0; a < count; ++a) {
    const int basis = basis_of(a / per_path, a % per_path);
    for (int n = 0; n < width; n += kLanes) {
      const CVec product = conj_mul(get(e.weights, a, n), get(e.model_overlaps, basis, n));
      store(hn::Mul(splat(-2.0f), product.im), &e.by_block[n]);
    }
    sum_over_steps(e, steps, e.curvature.row(a) + count);
  }
  for (int k = 0; k < steps; ++k) {
    for (int n = 0; n < width; ++n) {
      e.by_block[n] = 2 * e.block_energy(n) * e.step_shares[n * kPhaseSteps + k];
    }
    sum_over_steps(e, steps, e.curvature.row(count + k) + count);
  }
  for (int n = 0; n < width; ++n) e.by_block[n] = 2 * e.totals.get(1, n).imag();
  sum_over_steps(e, steps, &e.descent[count]);
}

}  // namespace

void trace_path(NormalEquations& e, const PathModel& path, int p) {
  const int blocks = e.shape.blocks, width = e.gains.width;
  const double start = block_time(0, e.shape), step = 1.0 / blocks;
  cdouble carrier = phasor(path[kDoppler] * -0.5 + path[kRate] * start * start / 2);
  cdouble rotation = phasor((path[kDoppler] + path[kRate] * (start + step / 2)) * step);
  const cdouble turn_change = phasor(path[kRate] * step * step);
  for (int n = 0; n < blocks; ++n, carrier *= rotation, rotation *= turn_change) {
    e.carriers.set(p, n, cfloat(carrier));
  }
  for (int n = 0; n < width; n += kLanes) {
    const CVec turned = mul(get(e.carriers, p, n), get(e.common, 0, n));
    put(turned, e.carriers, p, n);
    put(mul(turned, splat(cfloat(path.gain()))), e.gains, p, n);
  }
  Trajectory& trajectory = e.trajectories[p];
  trajectory.doppler = path[kDoppler];
  trajectory.gain.resize(blocks);
  trajectory.delay.resize(blocks);
  for (int n = 0; n < blocks; ++n) trajectory.gain[n] = e.gains.get(p, n);
  const double delay = path[kDelay], drift = path[kDrift];
  for (int n = 0; n < blocks; ++n) trajectory.delay[n] = float(delay + drift * e.times[n]);
}

void linearise_model(NormalEquations& e, const ChannelModel& model, const Match& match) {
  const int paths = model.paths.size();
  for (int p = 0; p < paths; ++p) weigh(e, model, match, p);
  transpose_weights(e);
  for (int p = 0; p < paths; ++p) overlap_path(e, model, match, p);
  if (!model.phase_steps.empty()) linearise_phase_steps(e, model, match);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(trace_path);
HWY_EXPORT(linearise_model);

NormalEquations::NormalEquations(const FrameShape& shape) : shape(shape) {
  const int width = padded(shape.blocks), steps = phase_steps_for(shape);
  for (Buffer<float>* row : {&times, &seen, &by_block}) row->resize(width);
  step_shares.resize(width * kPhaseSteps);
  common.resize(1, width);
  totals.resize(2, width);
  for (int n = 0; n < shape.blocks; ++n) {
    times[n] = block_time(n, shape);
    for (int k = 0; k < steps; ++k) {
      step_shares[n * kPhaseSteps + k] = std::clamp((n + 0.5) / shape.blocks * steps - k, 0.0, 1.0);
    }
  }
}

const std::vector<Trajectory>& NormalEquations::trace(const ChannelModel& model) {
  const int count = model.paths.size();
  trajectories.resize(count);
  carriers.set_zero(count, shape.blocks);
  gains.resize(count, shape.blocks);
  for (int n = 0; n < shape.blocks; ++n) {
    common.set(0, n, std::polar<float>(1, model.common_phase(n, shape)));
  }
  for (int p = 0; p < count; ++p) {
    HWY_DYNAMIC_DISPATCH(trace_path)(*this, model.paths[p], p);
  }
  return trajectories;
}

void NormalEquations::linearise(const ChannelModel& model, const Match& match) {
  descent.resize(model.size());
  curvature.resize(model.size(), model.size());
  weights.resize(model.path_parameters(), shape.blocks);
  spread_overlaps.set_zero(2, model.path_parameters());
  for (int n = 1; n < shape.blocks; ++n)
    seen[n] = match.is_left_out(n) ? 0 : std::sqrt(match.block_powers[n]);
  HWY_DYNAMIC_DISPATCH(linearise_model)(*this, model, match);
}

// The residual gains (1 - scale) times the model.
double NormalEquations::scale_known(float scale, Match& match) const {
  const float rest = 1 - scale;
  for (int i = 0; i < model_overlaps.rows; ++i) {
    for (int n = 0; n < shape.blocks; ++n) {
      const cfloat added = rest * seen[n] * model_overlaps.get(i, n);
      match.correlations.set(i, n, scale * (match.correlations.get(i, n) + added));
    }
  }
  for (cfloat& overlap : match.overlaps) overlap *= scale * scale;
  double rise = 0;
  for (int n = 0; n < shape.blocks; ++n) {
    rise += rest * (2 * block_error(n).real() + rest * block_energy(n));
  }
  return rise;
}

}  // namespace otfsod
#endif
