#include "equalise/channel_operator.h"

#include "common/raised_cosine.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/channel_operator.cc"
#include <hwy/foreach_target.h>

#include "common/fir-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

using Finger = ChannelOperator::Finger;

// The adjoint works on this many runs at a time, which stay in the first-level cache.
constexpr int kBatchRuns = 8;

constexpr double kMiddle = (kRunSymbols - 1) / 2.0;

// Adds one run of a finger to `kPhases` phases, which share their loads of x.
template <int kPhases>
HWY_INLINE void spread_run(const float* x, int x_stride, const float* const* taps, int tap_count,
                           cfloat gain, const float* carrier, float* HWY_RESTRICT out, int stride) {
  constexpr int kCount = 4;
  for (int u = 0; u < kRunSymbols; u += kCount * kLanes) {
    Vec re[kPhases][kCount], im[kPhases][kCount];
    for (int p = 0; p < kPhases; ++p) {
      for (int i = 0; i < kCount; ++i) re[p][i] = im[p][i] = splat(0.0f);
    }
    add_filtered(x + u, taps, 1, tap_count, re);
    add_filtered(x + x_stride + u, taps, 1, tap_count, im);
    for (int p = 0; p < kPhases; ++p) {
#pragma GCC unroll 4
      for (int i = 0; i < kCount; ++i) {
        const float* phasors = carrier + 2 * p * kRunSymbols + u + i * kLanes;
        float* at = out + 2 * p * stride + u + i * kLanes;
        const CVec rotation = mul(splat(gain), load_once(phasors, phasors + kRunSymbols));
        store(mul_add(rotation, {re[p][i], im[p][i]}, load(at, at + stride)), at, at + stride);
      }
    }
  }
}

void spread(const ChannelOperator& channel, const Planes& x, float sign, const Planes* in,
            Planes& out) {
  const int phases = out.phases(), reach = channel.reach(), stride = out.stride();
  const double phase_step = 1.0 / phases;
  for (int run = 0, u = 0; run < out.runs(); ++run, u += kRunSymbols) {
    for (int i = 0; i < 2 * phases && in != &out; ++i) {
      float* to = out.re() + size_t(i) * stride + u;
      const float* from = in ? in->re() + size_t(i) * in->stride() + u : nullptr;
      for (int j = 0; j < kRunSymbols; j += kLanes)
        store(in ? load(from + j) : splat(0.0f), to + j);
    }
    for (const Finger& finger : channel) {
      if (run < finger.first_run || run >= finger.end_run) continue;
      const double time = finger.start + finger.rate * (u + kMiddle) - kMiddle;
      const double whole = std::floor(time);
      const Planes& source = finger.line ? finger.line->outputs[finger.half] : x;
      const float* symbols = source.re() + int(whole) + 1 - reach;
      const cfloat gain = sign * finger.gains[run];
      for (int phase = 0; phase < phases; phase += 2) {
        const float* carrier = &finger.carrier[2 * phase * kRunSymbols];
        const float* taps[2] = {channel.taps(time - whole + phase * phase_step),
                                channel.taps(time - whole + (phase + 1) * phase_step)};
        (phase + 1 < phases ? spread_run<2> : spread_run<1>)(symbols, source.stride(), taps,
                                                             2 * reach + 1, gain, carrier,
                                                             out.re(phase) + u, stride);
      }
    }
  }
}

// Takes a finger's gain and carrier off symbols `from` to `to` of y. `out` begins at run `first`.
HWY_INLINE void derotate(const Finger& finger, const Planes& y, const float* weights, int first,
                         int from, int to, Planes& out) {
  const int y_stride = y.stride(), stride = out.stride();
  for (int run = first; run * kRunSymbols < to; ++run) {
    const int begin = std::max(from - run * kRunSymbols, 0) / kLanes * kLanes;
    const int end = std::min(to - run * kRunSymbols, kRunSymbols);
    const bool inside = run >= finger.first_run && run < finger.end_run;
    const float weight = inside ? (weights ? weights[run] : 1) / y.phases() : 0;
    const CVec gain = splat(inside ? weight * finger.gains[run] : 0);
    for (int phase = 0; phase < y.phases(); ++phase) {
      const float* in = y.re(phase) + (inside ? run : 0) * kRunSymbols;
      const float* phasors = &finger.carrier[2 * phase * kRunSymbols];
      float* place = out.re(phase) + (run - first) * kRunSymbols;
      for (int u = begin; u < end; u += kLanes) {
        const CVec rotation = mul(gain, load_once(phasors + u, phasors + kRunSymbols + u));
        store(conj_mul(rotation, load_once(in + u, in + y_stride + u)), place + u,
              place + stride + u);
      }
    }
  }
}

// Adds the matched filter's output to one run of x, whose first symbol is at `time` in y.
HWY_INLINE void gather_run(const ChannelOperator& channel, const Planes& y, double time,
                           float* HWY_RESTRICT x, int x_stride) {
  constexpr int kCount = kLanes == 8 ? 8 : 4;
  const int whole = int(std::floor(time)), reach = channel.reach(), stride = y.stride();
  const double phase_step = 1.0 / y.phases();
  for (int q = 0; q < kRunSymbols; q += kCount * kLanes) {
    Vec re[1][kCount], im[1][kCount];
    for (int i = 0; i < kCount; ++i) {
      re[0][i] = load(x + q + i * kLanes);
      im[0][i] = load(x + x_stride + q + i * kLanes);
    }
    for (int phase = 0; phase < y.phases(); ++phase) {
      const double offset = time - whole + 1 - phase * phase_step;
      const int later = offset >= 1;
      const float* taps = channel.taps(offset) + later;
      const float* at = y.re(phase) + whole - reach + later + q;
      add_filtered(at, &taps, 1, 2 * reach, re);
      add_filtered(at + stride, &taps, 1, 2 * reach, im);
    }
    for (int i = 0; i < kCount; ++i) {
      store({re[0][i], im[0][i]}, x + q + i * kLanes, x + x_stride + q + i * kLanes);
    }
  }
}

void gather(const ChannelOperator& channel, const Finger* fingers, int count, const Planes& y,
            const float* weights, Planes& derotated, Planes& x, bool add) {
  derotated.resize(kBatchRuns + 3);
  for (int batch = 0; batch < x.runs(); batch += kBatchRuns) {
    const int end = std::min(batch + kBatchRuns, x.runs());
    for (float* part : {x.re(), x.re() + x.stride()}) {
      if (!add) std::fill(part + batch * kRunSymbols, part + end * kRunSymbols, 0.0f);
    }
    for (int f = 0; f < count; ++f) {
      const Finger& finger = fingers[f];
      const auto time_of = [&](int run) {
        return finger.run_of(run * kRunSymbols + kMiddle) * kRunSymbols - kMiddle;
      };
      const int margin = channel.reach() + 2;
      const int from = int(std::floor(time_of(batch))) - margin;
      const int to = int(std::floor(time_of(end - 1))) + kRunSymbols + margin;
      const int first = int(std::floor(double(from) / kRunSymbols));
      derotate(finger, y, weights, first, from, to, derotated);
      for (int run = batch; run < end; ++run) {
        gather_run(channel, derotated, time_of(run) - first * kRunSymbols,
                   x.re() + run * kRunSymbols, x.stride());
      }
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(spread);
HWY_EXPORT(gather);

constexpr double kEdgeSlope = 4;  // a symbol, where the pulse is cut off

// A track that has run away must not take the indices with it.
constexpr double kGreatestDrift = 5e-3;

// Pulses further apart than this, in symbols, overlap by under 2 %.
constexpr double kOverlapReach = 4.2;

// The adjoint leaves out the furthest tap. That is zero here, or conjugate gradients would stall.
const float* pulse_table(int reach) {
  static const auto tables = [] {
    std::vector<std::vector<float>> all(ChannelOperator::kMostReach + 1);
    for (int r = 1; r <= ChannelOperator::kMostReach; ++r) {
      for (int position = 0; position <= 2 * ChannelOperator::kPulsePositions; ++position) {
        for (int i = 0; i <= 2 * r; ++i) {
          const double t = double(position) / ChannelOperator::kPulsePositions + r - 1 - i;
          all[r].push_back(root_raised_cosine(t) *
                           std::clamp(kEdgeSlope * (r - std::abs(t)), 0.0, 1.0));
        }
      }
    }
    return all;
  }();
  return tables[reach].data();
}

}  // namespace

ChannelOperator::ChannelOperator(const FrameShape& shape, int samples_per_symbol)
    : shape_(shape), phases_(samples_per_symbol), derotated_(phases_) {
  clear(0, kMostReach);
}

void ChannelOperator::clear(int runs, int reach) {
  runs_ = runs;
  reach_ = std::clamp(reach, 1, kMostReach);
  count_ = paths_ = 0;
  pulse_ = pulse_table(reach_);
}

void ChannelOperator::add_finger(const Placement& placement, const Trajectory& path) {
  place(placement, path, double(shape_.rows) * path.gain.size());
  paths_ = count_;
}

void ChannelOperator::add_line(const Placement& placement, DelayLine& line) {
  for (const int half : {0, 1}) {
    Finger* finger = place(placement, {0, {1}, {half * 0.5f}}, line.symbols());
    if (!finger) return;
    finger->line = &line;
    finger->half = half;
    finger->powers.assign(runs_, 0);
    for (int run = finger->first_run; run < finger->end_run && half == 0; ++run) {
      finger->powers[run] = line.power(int(finger->start / kRunSymbols + finger->rate * run + 0.5));
    }
  }
}

// Returns null if the path is absurd.
ChannelOperator::Finger* ChannelOperator::place(const Placement& placement, const Trajectory& path,
                                                double symbols) {
  const int rows = shape_.rows, blocks = path.gain.size();
  const double drift = (path.delay.back() - path.delay[0]) / std::max(rows * (blocks - 1), 1);
  const double delay = path.delay[0] - drift * rows / 2;
  const double rate = phases_ / placement.step * (1 - drift);
  if (!(std::abs(rate - 1) < kGreatestDrift && std::abs(delay) < 2 * rows &&
        std::abs(placement.position) < 1e9 && std::abs(path.doppler) < shape_.samples())) {
    return nullptr;
  }
  if (count_ == int(fingers_.size())) fingers_.emplace_back();
  Finger& finger = fingers_[count_++];
  finger.line = nullptr;
  finger.rate = rate;
  finger.start = -placement.position / placement.step * (1 - drift) - delay;
  const double doppler = path.doppler / shape_.samples();  // cycles a symbol
  finger.frequency = placement.frequency + doppler / placement.step;
  const auto run_at = [&](double symbol) { return std::floor(finger.run_of(symbol)); };
  finger.first_run = int(std::clamp<double>(run_at(-reach_), 0, runs_));
  finger.end_run = int(std::clamp<double>(run_at(symbols + reach_) + 1, 0, runs_));

  const int run_samples = kRunSymbols * phases_;
  const double middle = (run_samples - 1) / 2.0;
  finger.carrier.resize(2 * run_samples);
  const cdouble step = phasor(finger.frequency);
  cdouble rotation = phasor(-finger.frequency * middle);
  for (int i = 0; i < run_samples; ++i, rotation *= step) {
    float* place = &finger.carrier[i % phases_ * 2 * kRunSymbols + i / phases_];
    place[0] = rotation.real();
    place[kRunSymbols] = rotation.imag();
  }

  // The trajectory's gains hold the Doppler's phase at the start of each block.
  finger.gains.resize(runs_);
  const double since = finger.first_run * double(run_samples) + middle - placement.position;
  const cdouble run_step = phasor(finger.frequency * run_samples), back = phasor(-doppler * rows);
  const double blocks_a_run = run_samples / placement.step / rows;
  double block = since / placement.step / rows;
  rotation = phasor(placement.cycles + since * finger.frequency);
  for (int run = finger.first_run, n = 0; run < finger.end_run; ++run, block += blocks_a_run) {
    for (; n + 1 <= block && n + 1 < blocks; ++n) rotation *= back;
    const cfloat gain = path.gain[n] * cfloat(rotation);
    finger.gains[run] = std::norm(gain) < 1e12f ? gain : 0;
    rotation *= run_step;
  }
  return &finger;
}

void ChannelOperator::measure_powers() {
  for (int a = 0; a < paths_; ++a) {
    Finger& finger = fingers_[a];
    finger.powers.assign(runs_, 0);
    const double u = (finger.first_run + finger.end_run) * kRunSymbols / 2.0;
    for (const Finger& other : *this) {
      const double apart = finger.start - other.start + (finger.rate - other.rate) * u;
      if (other.line || std::abs(apart) > kOverlapReach) continue;
      const double beat = kPi * (finger.frequency - other.frequency) * kRunSymbols * phases_;
      const float overlap = raised_cosine(apart) * (beat == 0 ? 1 : std::sin(beat) / beat);
      const int end = std::min(finger.end_run, other.end_run);
      for (int run = std::max(finger.first_run, other.first_run); run < end; ++run) {
        finger.powers[run] += overlap * (finger.gains[run] * std::conj(other.gains[run])).real();
      }
    }
  }
}

void ChannelOperator::apply(const Planes& x, float sign, const Planes* in, Planes& out) const {
  out.resize(runs_);
  for (const Finger& finger : *this) {
    if (finger.line && finger.half == 0) finger.line->apply(x);
  }
  HWY_DYNAMIC_DISPATCH(spread)(*this, x, sign, in, out);
}

void ChannelOperator::apply_adjoint(const Planes& y, const float* weights, Planes& x, bool add) {
  HWY_DYNAMIC_DISPATCH(gather)(*this, begin(), paths_, y, weights, derotated_, x, add);
  for (const Finger& finger : *this) {
    if (!finger.line || finger.half) continue;
    match_line(*finger.line, y, weights);
    finger.line->add_adjoint(x);
  }
}

void ChannelOperator::match_line(const DelayLine& line, const Planes& y, const float* weights) {
  for (const Finger& finger : *this) {
    if (finger.line != &line) continue;
    Planes& output = finger.line->outputs[finger.half];
    HWY_DYNAMIC_DISPATCH(gather)(*this, &finger, 1, y, weights, derotated_, output, false);
  }
}

}  // namespace otfsod
#endif
