#pragma once

#include "detect/coupling.h"
#include "detect/row_transform.h"
#include "waveform/soft_qam.h"

namespace otfsod {

// The state of an iterative rake detector (Thaj and Viterbo, IEEE Trans. Veh. Technol. 69(12),
// 2020). Its invariant is
//   rake.residual = received - channel * means.
// A pass visits the delay rows in turn. For each row it
//   1. combines the row's echoes in the residual (maximum-ratio combining), and adds the result
//      to the row's means, which gives `symbols` and their variance;
//   2. turns those into new means: hard and damped for `mrc`, posterior means for `soft`;
//   3. subtracts the echoes of the change, which restores the invariant.
// `soft` also keeps each row's posterior variance, to weigh the ISI that is left, and the ISI power
// that has moved since its last visit, so that only rows with news are visited (residual-based
// scheduling). The passes are in mrc.cc, soft.cc, feedback.cc and cancel.cc.
struct Detection {
  explicit Detection(const FrameShape& shape);

  float* symbols(int m) { return reinterpret_cast<float*>(&all_symbols[size_t(m) * rake.width]); }
  float* means(int m) { return reinterpret_cast<float*>(&all_means[size_t(m) * rake.width]); }
  void clear_means() { std::fill(all_means.begin(), all_means.end(), cfloat()); }

  Rake rake;
  Coupling coupling;
  std::vector<int> row_bits;  // per symbol

  // Delay-Doppler rows: as equalised, and as decided and taken out of the residual. They are laid
  // out as the transform leaves them, until the detection ends and puts the symbols in order.
  Buffer<cfloat> all_symbols, all_means;
  std::vector<float> symbol_var;

  // By row, with coupling.reach spare places at each end: the variance left in the means, the
  // slope of the means in the symbols, and the interference power that moved since the last visit.
  Buffer<float> posterior_var, slope, pending_isi;

  RowTransform transform;
  Buffer<float> row;  // the one being worked on
  Buffer<float> row_twice;
  Buffer<float> mask;  // 1 for a row's values and 0 for its padding
  Buffer<float> factor, scratch;
};

// Detects zero-padded OTFS frames in the delay-time domain.
class Detector {
 public:
  enum class Method { kMrc, kSoft };

  explicit Detector(const FrameShape& shape) : state_(shape) {}

  // Sets the bits per symbol: 2, 4 or 6, except in `qpsk_rows`.
  void set_constellation(int bits, const std::vector<int>& qpsk_rows);

  // The noise, as a share of the signal's power, that the receiver could stand. Where there is
  // less, some of the margin buys speed.
  void set_threshold_noise(double share) { threshold_noise_ = share; }

  // For a code that can check itself: the soft detector stops, and drops taps, as soon as the
  // symbols' noise would be under this share of the signal's power. 0 asks for its best.
  void set_enough(double variance) { enough_ = variance; }

  // `period` is that of a training frame just before, or null. Returns the number of passes.
  int detect(const cfloat* received, const cfloat* period,
             const std::vector<Trajectory>& trajectories, double noise_var, Method method,
             int max_passes);

  // Detects each symbol with the echoes of all the others, as `decoded`, taken out.
  void detect_given(const cfloat* decoded, const cfloat* received,
                    const std::vector<Trajectory>& trajectories, double noise_var);

  // Results, one row of N after another for each data row.
  void copy_symbols(cfloat* out) const;
  void write_llrs(float* out) const;  // log(P(0) / P(1)), bits() to a symbol
  double error_power(const cfloat* sent) const;

  const FrameShape& shape() const { return state_.rake.shape; }
  int bits() const { return bits_; }

 private:
  void start(const cfloat* received, const cfloat* period,
             const std::vector<Trajectory>& trajectories, double noise_var, bool may_shift);
  void forget();
  int run_mrc(int max_passes);
  int run_soft(int max_passes);
  bool needs_feedback() const;
  bool has_enough() const;
  void allow_for_hidden_errors();

  Detection state_;
  int bits_ = 2;
  double threshold_noise_ = 0, enough_ = 0;
};

// One pass of Thaj and Viterbo's detector. Returns the residual's energy.
double sweep_mrc(Detection& state);

// One pass of soft cancellation over the rows that have not settled. Returns how many it changed.
// The `first` pass starts from zero means, and clears each row as it comes to it.
int sweep_soft(Detection& state, bool first);

// An MMSE decision-feedback pass, from zero means.
void sweep_feedback(Detection& state);

// One pass that takes `decoded` as the means, from zero means.
void sweep_cancel(Detection& state, const cfloat* decoded);

// Leaves each row of all_symbols as complex numbers in the order of their Doppler bins.
void order_symbols(Detection& state);

}  // namespace otfsod
