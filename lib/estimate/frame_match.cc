#include "estimate/frame_match.h"

#include <algorithm>
#include <random>

#include "common/raised_cosine.h"
#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/frame_match.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// The products of `a` with rows b0 and b1, which share its loads.
HWY_INLINE void two_products(const float* b0, const float* b1, const float* a, int width,
                             cfloat& first, cfloat& second) {
  CVec sums[4];
  for (CVec& sum : sums) sum = splat(cfloat());
  int i = 0;
  const auto step = [&](CVec& sum0, CVec& sum1) HWY_ATTR {
    const CVec x = load_once(a + i, a + width + i);
    sum0 = conj_mul_add(load_once(b0 + i, b0 + width + i), x, sum0);
    sum1 = conj_mul_add(load_once(b1 + i, b1 + width + i), x, sum1);
    i += kLanes;
  };
  while (i + 2 * kLanes <= width) {
    step(sums[0], sums[1]);
    step(sums[2], sums[3]);
  }
  if (i < width) step(sums[0], sums[1]);
  first = total(add(sums[0], sums[2]));
  second = total(add(sums[1], sums[3]));
}

void gram_of(const SplitRows& rows, cfloat* gram) {
  const int count = rows.rows;
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i <= j; i += 2) {
      const int next = std::min(i + 1, j);
      two_products(rows.row(i), rows.row(next), rows.row(j), rows.width, gram[i * count + j],
                   gram[next * count + j]);
    }
    for (int i = 0; i < j; ++i) gram[j * count + i] = std::conj(gram[i * count + j]);
  }
}

HWY_INLINE float energy_of(const float* values, int count) {
  Vec even = splat(0.0f), odd = even;
  for (int i = 0; i < count; i += 2 * kLanes) {
    even = hn::MulAdd(load(values + i), load(values + i), even);
    odd = hn::MulAdd(load(values + i + kLanes), load(values + i + kLanes), odd);
  }
  return total(hn::Add(even, odd));
}

// exp(2 pi j doppler m / MN), and zeros in the padding.
void tabulate_phasors(FrameMatch& match, int p, double doppler) {
  const double cycles = doppler / match.shape.samples();
  const int width = match.phasors.width;
  cfloat first[kLanes];
  for (int i = 0; i < kLanes; ++i) first[i] = cfloat(phasor(cycles * i));
  const CVec lanes = load(first);
  const cdouble step = phasor(cycles * kLanes);
  cdouble rotation = 1;
  float* out = match.phasors.row(p);
  for (int m = 0; m < width; m += kLanes, rotation *= step) {
    store(mul(splat(cfloat(rotation)), lanes), out + m, out + width + m);
  }
  for (int m = match.shape.rows; m < width; ++m) match.phasors.set(p, m, 0);
}

template <int kCount>
HWY_INLINE void filter_lanes(const float* re, const float* im, const float* taps,
                             const float* slopes, int count, const float* phasors,
                             int phasors_width, int width, float* HWY_RESTRICT out) {
  CVec regressor[kCount], slope[kCount];
  for (int i = 0; i < kCount; ++i) regressor[i] = slope[i] = splat(cfloat());
  for (int t = 0; t < count; ++t) {
    for (int i = 0; i < kCount; ++i) {
      const CVec x = load_once(re + t + i * kLanes, im + t + i * kLanes);
      regressor[i] = mul_add(splat(taps[t]), x, regressor[i]);
      slope[i] = mul_add(splat(slopes[t]), x, slope[i]);
    }
  }
  for (int i = 0; i < kCount; ++i, phasors += kLanes, out += kLanes) {
    const CVec rotation = load(phasors, phasors + phasors_width);
    store(mul(rotation, regressor[i]), out, out + width);
    store(mul(rotation, slope[i]), out + 2 * width, out + 3 * width);
  }
}

// Path p's regressor and slope at `delay`, in the part of block n from row `first` on.
void filter_part(FrameMatch& match, int p, int n, int first, float delay) {
  delay = std::clamp<float>(delay, -match.shape.rows, match.shape.rows);
  const int count = 2 * match.reach, latest = int(std::floor(delay)) + match.reach;
  float taps[2 * kPulseReach], slopes[2 * kPulseReach];
  raised_cosine_taps(latest - double(delay), count, taps, slopes);
  const size_t block = match.periodic ? 0 : size_t(n) * match.shape.rows;
  const size_t start = match.margin + block + first - latest;
  const float *re = &match.known_re[start], *im = &match.known_im[start];
  const float* phasors = match.phasors.row(p) + first;
  float* out = match.regressors.row(2 * p);
  const int width = match.regressors.width, phasors_width = match.phasors.width;
  int m = 0;
  for (; m + 2 * kLanes <= width; m += 2 * kLanes) {
    filter_lanes<2>(re + m, im + m, taps, slopes, count, phasors + m, phasors_width, width,
                    out + m);
  }
  if (m < width) {
    filter_lanes<1>(re + m, im + m, taps, slopes, count, phasors + m, phasors_width, width,
                    out + m);
  }
}

// A period's regressor serves for delays this near its own, moved along its slope: the error is -52
// dB.
constexpr float kNearDelay = 0.05f;

// Readies path p's regressor and slope for block n. Returns how far its delay lies past theirs.
float make_regressor(FrameMatch& match, const Trajectory& trajectory, int p, int n) {
  const float delay = trajectory.delay[n];
  float& made = match.regressor_delays[p];
  if (!match.periodic) {
    filter_part(match, p, n, match.part_starts[n], made = delay);
  } else if (!(std::abs(delay - made) <= kNearDelay)) {
    made = delay + std::clamp((trajectory.delay.back() - delay) / 2, -0.99f * kNearDelay,
                              0.99f * kNearDelay);
    filter_part(match, p, n, 0, made);
  }
  return delay - made;
}

void prepare(FrameMatch& match, const std::vector<Trajectory>& trajectories) {
  const int count = trajectories.size();
  match.phasors.resize(count, match.shape.rows);
  match.regressors.resize(2 * count, match.length);
  match.regressor_delays.assign(count, NAN);
  match.correlations.resize(2 * count * match.shape.blocks);
  for (int p = 0; p < count; ++p) tabulate_phasors(match, p, trajectories[p].doppler);
}

// Returns how many samples are left.
int clear_edges(const FrameMatch& match, int n, float* block) {
  const int length = match.length, first = n * match.shape.rows + match.part_starts[n];
  const int head = std::clamp(match.head - first, 0, length);
  const int end = std::clamp(match.shape.samples() - match.tail - first, 0, length);
  for (float* part : {block, block + match.received.width}) {
    std::fill(part, part + head, 0.0f);
    std::fill(part + end, part + length, 0.0f);
  }
  return std::max(0, end - head);
}

// out = in + sign * the trajectories, in block n.
void add_paths(FrameMatch& match, const std::vector<Trajectory>& trajectories, int n, float sign,
               const float* in, float* out) {
  const int width = match.received.width;
  if (trajectories.empty()) std::copy_n(in, 2 * width, out);
  for (size_t p = 0; p < trajectories.size(); ++p, in = out) {
    const float past = make_regressor(match, trajectories[p], p, n);
    const CVec gain = splat(sign * trajectories[p].gain[n]);
    const float *regressor = match.regressors.row(2 * p), *slope = match.regressors.row(2 * p + 1);
    const auto add = [&](auto regressor_at) HWY_ATTR {
      for (int m = 0; m < width; m += kLanes) {
        store(mul_add(gain, regressor_at(m), load(in + m, in + width + m)), out + m,
              out + width + m);
      }
    };
    const auto plain = [&](int m)
                           HWY_ATTR { return load_once(regressor + m, regressor + width + m); };
    const auto moved = [&](int m) HWY_ATTR {
      return mul_add(splat(past), load(slope + m, slope + width + m), plain(m));
    };
    past == 0 ? add(plain) : add(moved);
  }
  clear_edges(match, n, out);
}

void put_back(FrameMatch& match, const std::vector<Trajectory>& trajectories) {
  prepare(match, trajectories);
  for (int n = 0; n < match.shape.blocks; ++n) {
    add_paths(match, trajectories, n, 1, match.residual.row(n), match.base.row(n));
  }
}

void measure_first_block(FrameMatch& match) {
  for (size_t p = 0; p < match.first_block_shares.size(); ++p) {
    const float whole = energy_of(match.regressors.row(2 * p), 2 * match.regressors.width);
    float lost = 0;
    for (int m = 0; m < std::min(match.head - match.part_starts[0], match.length); ++m) {
      lost += std::norm(match.regressors.get(2 * p, m));
    }
    match.first_block_shares[p] = whole > lost ? 1 - lost / whole : 0;
  }
}

void correlate(FrameMatch& match, const std::vector<Trajectory>& trajectories, int n,
               const float* block) {
  const int blocks = match.shape.blocks;
  for (size_t p = 0; p < trajectories.size(); ++p) {
    cfloat &regressor = match.correlations[2 * p * blocks + n], &slope = (&regressor)[blocks];
    two_products(match.regressors.row(2 * p), match.regressors.row(2 * p + 1), block,
                 match.regressors.width, regressor, slope);
    regressor += (trajectories[p].delay[n] - match.regressor_delays[p]) * slope;
  }
}

void correlate_residual(FrameMatch& match, const std::vector<Trajectory>& trajectories) {
  prepare(match, trajectories);
  for (int n = 0; n < match.shape.blocks; ++n) {
    for (size_t p = 0; p < trajectories.size(); ++p) make_regressor(match, trajectories[p], p, n);
    correlate(match, trajectories, n, match.residual.row(n));
  }
}

// Data differ from block to block, so their overlaps are a mean over this many in the middle.
constexpr int kBlocksAveraged = 8;

void measure_overlaps(FrameMatch& match, int n) {
  const int count = match.periodic ? 1 : std::min(kBlocksAveraged, match.shape.blocks);
  const int first = match.shape.blocks / 2 / count * count;
  if (n < first || n >= first + count) return;
  match.block_overlaps.resize(match.overlaps.size());
  gram_of(match.regressors, match.block_overlaps.data());
  for (size_t i = 0; i < match.overlaps.size(); ++i) {
    match.overlaps[i] += match.block_overlaps[i] / float(count);
  }
}

double take_out(FrameMatch& match, const std::vector<Trajectory>& trajectories) {
  prepare(match, trajectories);
  const int blocks = match.shape.blocks, width = match.received.width;
  const SplitRows& source = match.partial ? match.base : match.received;
  double energy = 0;
  for (int n = 0; n < blocks; ++n) {
    float* block = match.trial.row(n);
    add_paths(match, trajectories, n, -1, source.row(n), block);
    energy += energy_of(block, 2 * width);
    correlate(match, trajectories, n, block);
    if (n == 0) measure_first_block(match);
    measure_overlaps(match, n);
  }
  return energy;
}

void split_frame(FrameMatch& match, const cfloat* samples, float scale) {
  match.observed_count = 0;
  for (int n = 0; n < match.shape.blocks; ++n, samples += match.shape.rows) {
    float* block = match.received.row(n);
    split(samples + match.part_starts[n], match.length, scale, block, block + match.received.width);
    match.observed_count += clear_edges(match, n, block);
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(gram_of);
HWY_EXPORT(put_back);
HWY_EXPORT(take_out);
HWY_EXPORT(correlate_residual);
HWY_EXPORT(split_frame);

void inner_products(const SplitRows& rows, std::vector<cfloat>& gram) {
  gram.resize(size_t(rows.rows) * rows.rows);
  HWY_DYNAMIC_DISPATCH(gram_of)(rows, gram.data());
}

FrameMatch::FrameMatch(const FrameShape& shape, int reach, int parts)
    : shape(shape),
      reach(reach),
      margin(shape.rows + reach + kMaxLanes),
      parts(parts),
      length(shape.rows / parts) {
  for (SplitRows* frame : {&received, &base, &residual, &trial})
    frame->resize(shape.blocks, length);
  // Each part has its turn, but a regular order would make some pair of Dopplers look alike.
  std::minstd_rand random;
  for (int n = 0; n < shape.blocks; ++n) {
    part_starts.push_back(n % parts * length);
    std::swap(part_starts[n], part_starts[n - random() / 8 % (n % parts + 1)]);
  }
}

void FrameMatch::expect_period(const cfloat* period) {
  periodic = true;
  const int rows = shape.rows;
  known_re.resize(rows + 2 * margin);
  known_im.resize(known_re.size());
  for (int i = 0, m = (rows - margin % rows) % rows; i < int(known_re.size()); ++i) {
    known_re[i] = period[m].real();
    known_im[i] = period[m].imag();
    if (++m == rows) m = 0;
  }
}

void FrameMatch::expect_frame(const cfloat* samples) {
  periodic = false;
  for (Buffer<float>* part : {&known_re, &known_im}) {
    part->resize(shape.samples() + 2 * margin);
    std::fill_n(part->begin(), margin, 0.0f);
    std::fill_n(part->rbegin(), margin, 0.0f);
  }
  split(samples, shape.samples(), 1, &known_re[margin], &known_im[margin]);
}

void FrameMatch::scale_known(float scale) {
  for (Buffer<float>* part : {&known_re, &known_im}) {
    for (float& value : *part) value *= scale;
  }
}

void FrameMatch::receive(const cfloat* samples, float scale, int head_count, int tail_count) {
  head = std::clamp(head_count, 0, shape.samples() * 3 / 4);
  tail = std::clamp(tail_count, 0, (shape.samples() - head) * 3 / 4);
  partial = false;
  HWY_DYNAMIC_DISPATCH(split_frame)(*this, samples, scale);
}

void FrameMatch::release(const std::vector<Trajectory>& trajectories) {
  partial = true;
  HWY_DYNAMIC_DISPATCH(put_back)(*this, trajectories);
}

double FrameMatch::evaluate(const std::vector<Trajectory>& trajectories) {
  overlaps.assign(4 * trajectories.size() * trajectories.size(), 0);
  first_block_shares.resize(trajectories.size());
  return HWY_DYNAMIC_DISPATCH(take_out)(*this, trajectories);
}

void FrameMatch::probe(const std::vector<Trajectory>& trajectories) {
  HWY_DYNAMIC_DISPATCH(correlate_residual)(*this, trajectories);
}

void FrameMatch::copy_residual(cfloat* samples) const {
  for (int n = 0; n < shape.blocks; ++n, samples += shape.rows) {
    join(residual.row(n), residual.row(n) + residual.width, shape.rows, samples);
  }
}

}  // namespace otfsod
#endif
