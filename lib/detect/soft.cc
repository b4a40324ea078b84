// Soft interference cancellation, row by row, with residual-based scheduling.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/soft.cc"
#include <hwy/foreach_target.h>

#include "detect/row-inl.h"
#include "detect/shifts-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Decisions are fed back as if the noise variance were at least this many squared QAM units.
// Sharper ones let two wrong symbols confirm each other, the more so where they are coupled.
// Tuned for the lowest error rate on random five-path channels.
constexpr float kLeastFeedback = 0.6f, kFeedbackPerIsi = 1.5f, kMostFeedback = 0.95f;
HWY_INLINE float least_feedback_variance(const Coupling& coupling) {
  const float isi = std::max(coupling.peak_isi, coupling.self_isi);
  return std::min(kLeastFeedback + kFeedbackPerIsi * isi, kMostFeedback);
}

// A row is visited again when its interference has moved by this share of the tolerance.
constexpr float kRevisitShare = 0.002f;

// A change is applied from this share of what would have a neighbour visited again.
constexpr float kWorthApplying = 0.7f;

// A row with less posterior variance than this has no decision near turning, and waits this much
// longer for a visit.
constexpr float kSure = 0.002f, kSurePatience = 16;

// Weak taps add little to a combined row, and less while it is full of interference. These are the
// powers under which they are left out: always, and for each unit of interference.
constexpr float kCombinedTapFloor = 3e-4f, kFloorPerInterference = 0.01f;
// Stronger ones save more passes and iterations than they cost.
constexpr float kGreatestFloor = 0.03f;

// An echo of a change is left in the residual if it has less than this share of the tolerance.
constexpr float kNegligibleEcho = 2e-4f;

// Both floors are for a few paths. Fading puts many weak fingers on each offset. Together they are
// much of the channel, and without them the sweeps drift away from the solution.
constexpr size_t kMostFingersForFloors = 8;
HWY_INLINE float floor_scale(const Rake& rake) {
  return rake.fingers.size() <= kMostFingersForFloors;
}

// Beyond this the Onsager correction overshoots on strongly coupled channels.
constexpr float kGreatestOnsager = 0.35f;

// The sum of a by-row quantity over row m's neighbours, weighted by their ISI power in it.
HWY_INLINE float gather_isi(const Coupling& coupling, const Buffer<float>& by_row, int m) {
  Vec sum = splat(0.0f);
  for (size_t d = 0; d < coupling.isi_power.size(); d += kLanes) {
    sum = hn::MulAdd(load(&coupling.isi_power[d]), load(&by_row[m + d]), sum);
  }
  return total(sum);
}

HWY_INLINE void schedule_neighbours(Detection& state, int m, float change) {
  const Coupling& coupling = state.coupling;
  for (size_t d = 0; d < coupling.isi_power.size(); d += kLanes) {
    float* pending_isi = &state.pending_isi[m + d];
    store(hn::MulAdd(load(&coupling.isi_power[d]), splat(change), load(pending_isi)), pending_isi);
  }
  state.pending_isi[m + coupling.reach] += coupling.self_isi * change;
}

// Weighs each block of the combined row by MMSE. Returns the mean gain.
HWY_INLINE float weigh_blocks(Detection& state, int m, float posterior_var, float disturbance) {
  const int width = state.rake.width;
  const float* powers = state.coupling.power(m);
  float *re = state.row.data(), *im = re + width;
  Vec gain = splat(0.0f);
  for (int n = 0; n < width; n += kLanes) {
    const Vec power = load(powers + n);
    const Vec weight =
        hn::Div(splat(1.0f), hn::MulAdd(power, splat(posterior_var), splat(disturbance)));
    gain = hn::MulAdd(weight, power, gain);
    store(mul(weight, load(re + n, im + n)), re + n, im + n);
  }
  return std::max(total(gain) / state.rake.shape.blocks, 1e-12f);
}

// These two renew row m's symbols, and return their variance. `interference` is that of the other
// rows, and `onsager` the share of this row's error that their means have followed, and so hidden.
HWY_INLINE float equalise_in_time(Detection& state, int m, float interference, float onsager) {
  const Rake& rake = state.rake;
  const float posterior_var = state.posterior_var[state.coupling.reach + m];
  // Near a null of the channel the weak taps are all that there is.
  const float slack = state.coupling.peak_isi > Coupling::kStrongIsi ? 0 : rake.slack;
  const float floor =
      std::min(slack * (kCombinedTapFloor + kFloorPerInterference * interference), kGreatestFloor);
  combine(state.rake, m, state.row.data(), floor * floor_scale(rake));
  const float gain = weigh_blocks(state, m, posterior_var, rake.noise + interference);
  correct_symbols(state, m, 1 / (gain * (1 - std::min(onsager, kGreatestOnsager))));
  return 1 / gain - posterior_var;
}

HWY_INLINE float equalise_in_doppler(Detection& state, int m, float interference, float onsager) {
  const Coupling& coupling = state.coupling;
  interference += coupling.self_isi * state.posterior_var[coupling.reach + m];
  onsager += coupling.self_isi * state.slope[coupling.reach + m];
  const float power = std::max(coupling.mean_power(m), 1e-12f);
  const float scale = 1 / (power * (1 - std::min(onsager, kGreatestOnsager)));
  combine_shifted(state.rake, m, scale, state.means(m), state.symbols(m));
  return (state.rake.noise + interference) / power;
}

HWY_INLINE void commit_in_doppler(Detection& state, int m) {
  const int width = state.rake.width;
  const float* changes = state.row.data();
  float *means = state.means(m), *twice = state.row_twice.data();
  for (int n = 0; n < width; n += kLanes) {
    const CVec change = load_once(changes + n, changes + width + n);
    store(add(change, load(means + n, means + width + n)), means + n, means + width + n);
    store(change, twice + n, twice + 2 * width + n);
    store(change, twice + width + n, twice + 3 * width + n);
  }
  subtract_shifted(state.rake, m, twice);
}

template <bool kInDoppler>
HWY_NOINLINE int sweep_rows(Detection& state, bool first) {
  const Coupling& coupling = state.coupling;
  const float tolerance = state.rake.slack * state.rake.noise;
  const float negligible_echo = kNegligibleEcho * tolerance * floor_scale(state.rake);
  const float least_variance = least_feedback_variance(coupling);
  const float isi_power = coupling.total_isi + coupling.self_isi;
  const auto revisit_threshold = [&](float posterior_var) {
    return kRevisitShare * tolerance * (posterior_var < kSure ? kSurePatience : 1);
  };
  int changed = 0;
  for (int m = 0; m < state.rake.shape.data_rows(); ++m) {
    const int place = coupling.reach + m;
    if (state.pending_isi[place] < revisit_threshold(state.posterior_var[place])) continue;
    state.pending_isi[place] = 0;
    for (int i = 0; i < 2 * state.rake.width && first; i += kLanes) {
      store(splat(0.0f), state.means(m) + i);
    }

    const float interference = gather_isi(coupling, state.posterior_var, m);
    const float onsager = gather_isi(coupling, state.slope, m);
    state.symbol_var[m] =
        std::max(1e-7f, kInDoppler ? equalise_in_doppler(state, m, interference, onsager)
                                   : equalise_in_time(state, m, interference, onsager));

    const float unit = Qam(state.row_bits[m]).unit;
    const float variance = std::max(state.symbol_var[m], least_variance * unit * unit);
    const Decision decision = decide(state, m, variance);
    state.posterior_var[place] = decision.posterior_var;
    state.slope[place] = decision.posterior_var / variance;
    if (!first &&
        decision.change * isi_power < kWorthApplying * revisit_threshold(decision.posterior_var))
      continue;
    if (kInDoppler) {
      commit_in_doppler(state, m);
    } else {
      commit_change(state, m, negligible_echo / decision.change);
    }
    schedule_neighbours(state, m, decision.change);
    ++changed;
  }
  return changed;
}

int soft_pass(Detection& state, bool first) {
  return state.rake.in_doppler ? sweep_rows<true>(state, first) : sweep_rows<false>(state, first);
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(soft_pass);

int sweep_soft(Detection& state, bool first) {
  return HWY_DYNAMIC_DISPATCH(soft_pass)(state, first);
}

}  // namespace otfsod
#endif
