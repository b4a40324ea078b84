#include "detect/rake.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "common/raised_cosine.h"
#include "common/transpose.h"
#include "common/vector_ops.h"

namespace otfsod {
namespace {

// Shares of the noise power that the channel's approximations may cost; 1 % is 0.04 dB.
constexpr double kDroppedShare = 0.01;
constexpr double kNegligibleShare = 2e-4;

// With margin to spare they may cost this many times more, which the EVM shows as about 1 dB.
constexpr double kMostSlack = 8;

// Where a variance is enough, they are shares of this many times that, up to this many signals.
constexpr double kSlackForEnough = 12, kGreatestSlackShare = 4;

// Single precision cannot solve for a cleaner signal than this.
constexpr double kLeastNoise = 1e-6;

// Over a change in delay of less than this, a tap is a straight line to within -70 dB.
constexpr float kStraightDrift = 0.03f;

}  // namespace

Rake::Rake(const FrameShape& shape)
    : shape(shape),
      width(padded(shape.blocks)),
      plane(width + kMaxLanes),
      residual(size_t(shape.rows) * 2 * plane + kMaxLanes),
      zak_(shape.rows, shape.blocks) {
  for (const int wrap : {-1, 0, 1}) {
    for (size_t m = 0; m < size_t(shape.rows); ++m) {
      row_starts.push_back(kMaxLanes + m * 2 * plane + wrap);
    }
  }
}

void Rake::start(const std::vector<Trajectory>& trajectories, double noise_var,
                 double threshold_noise, double enough) {
  double power = 0;
  for (const Trajectory& trajectory : trajectories) power += trajectory.mean_power();
  slack = float(std::clamp(threshold_noise * power / (noise_var + 1e-60), 1.0, kMostSlack));
  slack = std::max<float>(slack, std::min(kSlackForEnough * enough, kGreatestSlackShare) * power /
                                     (noise_var + 1e-6 * power + 1e-60));
  const double ceiling = enough > 0 ? kGreatestSlackShare : 1;
  gather_taps(trajectories, kNegligibleShare * std::min(slack * noise_var, ceiling * power), power);
  power = 0;
  for (const Tap& tap : taps) power += tap.power;
  if (!(power > 0)) power = 1;
  noise_var = std::max(noise_var, kLeastNoise * power);
  const double dropped =
      drop_weakest_taps(kDroppedShare * std::min(slack * noise_var, ceiling * power));
  noise = float((noise_var + dropped) / power);

  scale_ = float(1 / std::sqrt(power));
  for (float& value : tap_values) value *= scale_;
  for (Tap& tap : taps) tap.power = float(tap.power / power);
  first_offset = last_offset = taps.empty() ? 0 : taps[0].offset;
  for (const Tap& tap : taps) {
    first_offset = std::min(first_offset, tap.offset);
    last_offset = std::max(last_offset, tap.offset);
  }
  tabulate_phasors();
}

bool Rake::find_shifts() {
  shifts.clear();
  if (width != shape.blocks || first_offset < 0 || last_offset > shape.zero_pad) return false;
  for (size_t f = 0; f < fingers.size(); ++f) {
    const double bins =
        std::round(fingers[f].doppler - width * std::floor(fingers[f].doppler / width));
    const cdouble step = phasor(bins / width);
    for (int t = fingers[f].first_tap; t < fingers[f].end_tap; ++t) {
      const float* v = values(taps[t]);
      cdouble tone(v[0], v[width]);
      for (int n = 0; n < width; ++n, tone *= step) {
        if (!(std::norm(cdouble(v[n], v[width + n]) - tone) < kNegligibleShare * noise))
          return false;
      }
      shifts.push_back({taps[t].offset, int(bins) % width, int(f), {v[0], v[width]}});
    }
  }
  return true;
}

void Rake::load(const cfloat* received, bool transformed) {
  in_doppler = transformed;
  if (in_doppler) {
    zak_.forward_in_tiles(received, scale_, [&](int first, int count, const cfloat* symbols) {
      for (int m = first; m < first + count; ++m, symbols += width) {
        float *re = row(m), *im = re + plane;
        split(symbols, width, 1, re, im);
        std::memcpy(re + width, re, kMaxLanes * sizeof(float));
        std::memcpy(im + width, im, kMaxLanes * sizeof(float));
      }
    });
    return;
  }
  transpose_and_split(received, shape.blocks, shape.rows, scale_, row(0), plane);
  for (int m = 0; m < shape.rows && width > shape.blocks; ++m) {
    for (float* part : {row(m), row(m) + plane}) std::fill(part + shape.blocks, part + width, 0.0f);
  }
}

void Rake::gather_taps(const std::vector<Trajectory>& trajectories, double negligible,
                       double power) {
  order_.resize(trajectories.size());
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(),
            [&](int a, int b) { return trajectories[a].doppler < trajectories[b].doppler; });

  taps.clear();
  fingers.clear();
  tap_values.clear();
  for (const int index : order_) {
    const Trajectory& trajectory = trajectories[index];
    const double slip = fingers.empty() ? 0 : trajectory.doppler - fingers.back().doppler;
    const double mismatch = std::pow(kPi * slip / shape.blocks, 2) / 3 * power;
    if (fingers.empty() || mismatch > 10 * negligible) {
      fingers.push_back({trajectory.doppler, int(taps.size()), int(taps.size())});
    }
    add_trajectory(trajectory, negligible);
  }
  for (Tap& tap : taps) {
    const float* v = values(tap);
    tap.power = std::transform_reduce(v, v + 2 * width, v, 0.0f) / shape.blocks;
  }
}

void Rake::add_trajectory(const Trajectory& trajectory, double negligible) {
  Finger& finger = fingers.back();
  const auto [low, high] = std::minmax_element(trajectory.delay.begin(), trajectory.delay.end());
  const double power = trajectory.mean_power();
  const int first = std::max(1.0 - shape.rows, std::floor(*low) + 1.0 - kPulseReach);
  const int last = std::min(shape.rows - 1.0, std::ceil(*high) - 1.0 + kPulseReach);
  for (int offset = first; offset <= last; ++offset) {
    float peak = offset >= *low && offset <= *high;
    for (const float delay : {*low, (*low + *high) / 2, *high}) {
      peak = std::max(peak, std::abs(raised_cosine(offset - delay)));
    }
    if (peak * peak * power <= negligible) continue;

    auto tap = std::find_if(taps.begin() + finger.first_tap, taps.end(),
                            [&](const Tap& t) { return t.offset == offset; });
    if (tap == taps.end()) {
      tap = taps.insert(tap, {offset, finger.end_tap++, 0});
      tap_values.resize(taps.size() * 2 * width);
    }
    // The finger's phasor stands in for the path's own, and they agree at the middle row.
    const double slip = (trajectory.doppler - finger.doppler) * shape.data_rows() / 2;
    const cfloat rotation(phasor((trajectory.doppler * offset + slip) / shape.samples()));
    float* v = &tap_values[size_t(tap->slot) * 2 * width];
    weights_.resize(shape.blocks);
    if (*high - *low < kStraightDrift) {
      const float start = raised_cosine(offset - trajectory.delay.front());
      const float rise = raised_cosine(offset - trajectory.delay.back()) - start;
      const float slope = rise / std::max(shape.blocks - 1, 1);
      for (int n = 0; n < shape.blocks; ++n) weights_[n] = start + slope * n;
    } else {
      for (int n = 0; n < shape.blocks; ++n)
        weights_[n] = raised_cosine(offset - trajectory.delay[n]);
    }
    for (int n = 0; n < shape.blocks; ++n) {
      const cfloat value = trajectory.gain[n] * rotation * weights_[n];
      v[n] += value.real();
      v[width + n] += value.imag();
    }
  }
}

double Rake::drop_weakest_taps(double budget) {
  powers_.clear();
  for (const Tap& tap : taps) powers_.push_back(tap.power);
  std::sort(powers_.begin(), powers_.end());
  double spent = 0, least_kept = INFINITY;
  for (const float power : powers_) {
    if ((spent += power) > budget) {
      least_kept = power;
      break;
    }
  }

  double dropped = 0;
  int kept_taps = 0, kept_fingers = 0;
  for (const Finger finger : fingers) {
    const int first = kept_taps;
    for (int i = finger.first_tap; i < finger.end_tap; ++i) {
      if (taps[i].power >= least_kept) {
        taps[kept_taps++] = taps[i];
      } else {
        dropped += taps[i].power;
      }
    }
    std::sort(taps.begin() + first, taps.begin() + kept_taps,
              [](const Tap& a, const Tap& b) { return a.power > b.power; });
    if (kept_taps > first) fingers[kept_fingers++] = {finger.doppler, first, kept_taps};
  }
  taps.resize(kept_taps);
  fingers.resize(kept_fingers);
  return dropped;
}

void Rake::tabulate_phasors() {
  row_phasors.resize(shape.data_rows() * fingers.size());
  for (size_t f = 0; f < fingers.size(); ++f) {
    const cdouble step = phasor(fingers[f].doppler / shape.samples());
    cdouble rotation = 1;
    for (int m = 0; m < shape.data_rows(); ++m, rotation *= step) {
      row_phasors[m * fingers.size() + f] = cfloat(rotation);
    }
  }
}

void Rake::subtract_tail(const cfloat* period) {
  // The echoes lie in the first block, which has an equal share in every Doppler bin.
  const int places = in_doppler ? plane : 1;
  const float share = in_doppler ? 1 / std::sqrt(float(shape.blocks)) : 1;
  for (const Finger& finger : fingers) {
    const cdouble step = phasor(-finger.doppler / shape.samples());
    for (int t = finger.first_tap; t < finger.end_tap; ++t) {
      cdouble weight(values(taps[t])[0], values(taps[t])[width]);
      for (int ago = 1; ago <= taps[t].offset; ++ago) {
        const cfloat echo = cfloat(weight *= step) * period[shape.rows - ago] * share;
        float* re = row(taps[t].offset - ago);
        for (int i = 0; i < places; ++i) {
          re[i] -= echo.real();
          re[plane + i] -= echo.imag();
        }
      }
    }
  }
}

void Rake::trim(int m) {
  for (int early = m + first_offset; early < 0; ++early) row(early)[0] = row(early)[plane] = 0;
  for (int late = shape.rows; late <= m + last_offset; ++late) {
    row(late)[shape.blocks - 1] = row(late)[plane + shape.blocks - 1] = 0;
  }
}

}  // namespace otfsod
