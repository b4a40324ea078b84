#include "estimate/frame_match.h"

#include <algorithm>

#include "common/raised_cosine.h"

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
    const CVec x = load(a + i, a + width + i);
    sum0 = conj_mul_add(load(b0 + i, b0 + width + i), x, sum0);
    sum1 = conj_mul_add(load(b1 + i, b1 + width + i), x, sum1);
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
void tabulate_turns(FrameMatch& match, int p, double doppler) {
  const double cycles = doppler / match.shape.samples();
  const int width = match.turns.width;
  cfloat first[kLanes];
  for (int i = 0; i < kLanes; ++i) first[i] = cfloat(phasor(cycles * i));
  const CVec lanes = load(first);
  const cdouble step = phasor(cycles * kLanes);
  cdouble turn = 1;
  float* out = match.turns.row(p);
  for (int m = 0; m < width; m += kLanes, turn *= step) {
    store(mul(splat(cfloat(turn)), lanes), out + m, out + width + m);
  }
  for (int m = match.shape.rows; m < width; ++m) match.turns.set(p, m, 0);
}

template <int kCount>
HWY_INLINE void filter_lanes(const float* re, const float* im, const float* taps,
                             const float* slopes, int count, const float* turns, int width,
                             float* HWY_RESTRICT out) {
  CVec echo[kCount], slope[kCount];
  for (int i = 0; i < kCount; ++i) echo[i] = slope[i] = splat(cfloat());
  for (int t = 0; t < count; ++t) {
    for (int i = 0; i < kCount; ++i) {
      const CVec x = load(re + t + i * kLanes, im + t + i * kLanes);
      echo[i] = mul_add(splat(taps[t]), x, echo[i]);
      slope[i] = mul_add(splat(slopes[t]), x, slope[i]);
    }
  }
  for (int i = 0; i < kCount; ++i, turns += kLanes, out += kLanes) {
    const CVec turn = load(turns, turns + width);
    store(mul(turn, echo[i]), out, out + width);
    store(mul(turn, slope[i]), out + 2 * width, out + 3 * width);
  }
}

void make_echo(FrameMatch& match, int p, int n, float delay) {
  if (match.periodic && delay == match.echo_delays[p]) return;
  match.echo_delays[p] = delay;
  delay = std::clamp<float>(delay, -match.shape.rows, match.shape.rows);
  const int count = 2 * match.reach, latest = int(std::floor(delay)) + match.reach;
  float taps[2 * kPulseReach], slopes[2 * kPulseReach];
  for (int t = 0; t < count; ++t) {
    taps[t] = raised_cosine(latest - t - double(delay));
    slopes[t] = -raised_cosine_slope(latest - t - double(delay));
  }
  const size_t start = match.margin + (match.periodic ? 0 : size_t(n) * match.shape.rows) - latest;
  const float *re = &match.known_re[start], *im = &match.known_im[start];
  const float* turns = match.turns.row(p);
  float* out = match.echoes.row(2 * p);
  const int width = match.echoes.width;
  int m = 0;
  for (; m + 2 * kLanes <= width; m += 2 * kLanes) {
    filter_lanes<2>(re + m, im + m, taps, slopes, count, turns + m, width, out + m);
  }
  if (m < width) filter_lanes<1>(re + m, im + m, taps, slopes, count, turns + m, width, out + m);
}

void prepare(FrameMatch& match, const std::vector<Course>& courses) {
  const int count = courses.size();
  match.turns.resize(count, match.shape.rows);
  match.echoes.resize(2 * count, match.shape.rows);
  match.echo_delays.assign(count, NAN);
  match.correlations.resize(2 * count * match.shape.blocks);
  for (int p = 0; p < count; ++p) tabulate_turns(match, p, courses[p].doppler);
}

void clear_edges(const FrameMatch& match, int n, float* block) {
  const int rows = match.shape.rows, width = match.received.width;
  const int head = std::clamp(match.head - n * rows, 0, rows);
  const int end = std::clamp(match.shape.samples() - match.tail - n * rows, 0, rows);
  for (float* part : {block, block + width}) {
    std::fill(part, part + head, 0.0f);
    std::fill(part + end, part + rows, 0.0f);
  }
}

// out = in + sign * the courses, in block n.
void add_echoes(FrameMatch& match, const std::vector<Course>& courses, int n, float sign,
                const float* in, float* out) {
  const int width = match.received.width;
  if (courses.empty()) std::copy_n(in, 2 * width, out);
  for (size_t p = 0; p < courses.size(); ++p, in = out) {
    make_echo(match, p, n, courses[p].delay[n]);
    const CVec gain = splat(sign * courses[p].gain[n]);
    const float* echo = match.echoes.row(2 * p);
    for (int m = 0; m < width; m += kLanes) {
      store(mul_add(gain, load(echo + m, echo + width + m), load(in + m, in + width + m)), out + m,
            out + width + m);
    }
  }
  clear_edges(match, n, out);
}

void put_back(FrameMatch& match, const std::vector<Course>& courses) {
  prepare(match, courses);
  for (int n = 0; n < match.shape.blocks; ++n) {
    add_echoes(match, courses, n, 1, match.residual.row(n), match.base.row(n));
  }
}

void measure_first_block(FrameMatch& match) {
  for (size_t p = 0; p < match.first_block_shares.size(); ++p) {
    const float whole = energy_of(match.echoes.row(2 * p), 2 * match.echoes.width);
    float lost = 0;
    for (int m = 0; m < std::min(match.head, match.shape.rows); ++m) {
      lost += std::norm(match.echoes.get(2 * p, m));
    }
    match.first_block_shares[p] = whole > lost ? 1 - lost / whole : 0;
  }
}

void correlate(FrameMatch& match, int n, const float* block) {
  const int blocks = match.shape.blocks;
  for (int i = 0; i < match.echoes.rows; i += 2) {
    two_products(match.echoes.row(i), match.echoes.row(i + 1), block, match.echoes.width,
                 match.correlations[i * blocks + n], match.correlations[(i + 1) * blocks + n]);
  }
}

void correlate_residual(FrameMatch& match, const std::vector<Course>& courses) {
  prepare(match, courses);
  for (int n = 0; n < match.shape.blocks; ++n) {
    for (size_t p = 0; p < courses.size(); ++p) make_echo(match, p, n, courses[p].delay[n]);
    correlate(match, n, match.residual.row(n));
  }
}

double take_out(FrameMatch& match, const std::vector<Course>& courses) {
  prepare(match, courses);
  const int blocks = match.shape.blocks, width = match.received.width;
  const SplitRows& source = match.partial ? match.base : match.received;
  double energy = 0;
  for (int n = 0; n < blocks; ++n) {
    float* block = match.trial.row(n);
    add_echoes(match, courses, n, -1, source.row(n), block);
    energy += energy_of(block, 2 * width);
    correlate(match, n, block);
    if (n == 0) measure_first_block(match);
    if (n == blocks / 2) gram_of(match.echoes, match.overlaps.data());
  }
  return energy;
}

void split(const cfloat* samples, int count, float scale, float* re, float* im) {
  int i = 0;
  for (; i + kLanes <= count; i += kLanes)
    store(mul(splat(scale), load(samples + i)), re + i, im + i);
  for (; i < count; ++i) {
    re[i] = samples[i].real() * scale;
    im[i] = samples[i].imag() * scale;
  }
}

void split_frame(FrameMatch& match, const cfloat* samples, float scale) {
  const int rows = match.shape.rows;
  for (int n = 0; n < match.shape.blocks; ++n) {
    float* block = match.received.row(n);
    split(samples + size_t(n) * rows, rows, scale, block, block + match.received.width);
    clear_edges(match, n, block);
  }
}

void join(const SplitRows& blocks, int rows, cfloat* samples) {
  for (int n = 0; n < blocks.rows; ++n, samples += rows) {
    const float* re = blocks.row(n);
    int m = 0;
    for (; m + kLanes <= rows; m += kLanes) store(load(re + m, re + blocks.width + m), samples + m);
    for (; m < rows; ++m) samples[m] = blocks.get(n, m);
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
HWY_EXPORT(split);
HWY_EXPORT(split_frame);
HWY_EXPORT(join);

void inner_products(const SplitRows& rows, std::vector<cfloat>& gram) {
  gram.resize(size_t(rows.rows) * rows.rows);
  HWY_DYNAMIC_DISPATCH(gram_of)(rows, gram.data());
}

FrameMatch::FrameMatch(const FrameShape& shape, int reach)
    : shape(shape), reach(reach), margin(shape.rows + reach + kMaxLanes) {
  for (SplitRows* frame : {&received, &base, &residual, &trial}) {
    frame->resize(shape.blocks, shape.rows);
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
  HWY_DYNAMIC_DISPATCH(split)(samples, shape.samples(), 1, &known_re[margin], &known_im[margin]);
}

void FrameMatch::receive(const cfloat* samples, float scale, int head_count, int tail_count) {
  head = std::clamp(head_count, 0, shape.samples() / 2);
  tail = std::clamp(tail_count, 0, shape.samples() / 8);
  partial = false;
  HWY_DYNAMIC_DISPATCH(split_frame)(*this, samples, scale);
}

void FrameMatch::release(const std::vector<Course>& courses) {
  partial = true;
  HWY_DYNAMIC_DISPATCH(put_back)(*this, courses);
}

double FrameMatch::evaluate(const std::vector<Course>& courses) {
  overlaps.resize(4 * courses.size() * courses.size());
  first_block_shares.resize(courses.size());
  return HWY_DYNAMIC_DISPATCH(take_out)(*this, courses);
}

void FrameMatch::probe(const std::vector<Course>& courses) {
  HWY_DYNAMIC_DISPATCH(correlate_residual)(*this, courses);
}

void FrameMatch::copy_residual(cfloat* samples) const {
  HWY_DYNAMIC_DISPATCH(join)(residual, shape.rows, samples);
}

}  // namespace otfsod
#endif
