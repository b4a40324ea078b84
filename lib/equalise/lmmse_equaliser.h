#pragma once

#include <deque>

#include "equalise/lmmse_solver.h"
#include "equalise/noise_profile.h"
#include "equalise/sample_window.h"
#include "equalise/soft_symbols.h"
#include "receive/branch.h"
#include "waveform/zak.h"

namespace otfsod {

// Turbo equalisation of any number of branches, on the radio's samples. For each frame:
//   window    holds the samples that the frame reaches, less the frames before;
//   equalise  takes the prior means out of it, weighs what is left by its noise (NoiseProfile,
//             Whitener), and solves for the symbols (LmmseSolver);
//   feed_back makes new means from the decoder's LLRs (SoftSymbols), and track learns from them;
//   copy_signal  gives the frame as it was received, to be subtracted from the stream.
// The nearest arrival already carries later frames while the farthest still carries this one. They
// count as noise, unless add_later_frame() has made them unknowns too.
class LmmseEqualiser {
 public:
  LmmseEqualiser(const FrameShape& shape, int samples_per_symbol);

  // Begins a frame, once the window holds it. The branches must outlive it.
  void begin_frame(std::vector<Branch*> branches, std::vector<Placement> placements);

  // Sets diffuse scattering process number `index` of this frame, which may be one more than there
  // are. `error` is the power that the errors of all the processes together add to the noise.
  void set_scattering(size_t index, const Placement& placement, std::vector<int> delays,
                      const cfloat* knots, int segment_runs, double error);

  // The process's line, with the matched filter of the residual in its outputs.
  const DelayLine& match_residual(size_t index);
  const Planes& signal() const { return signal_; }

  // The branches' paths, as they now stand, are those of one more frame. It is `padded` if it is
  // known to be a data frame. The window must end where the earliest arrival's last frame does.
  void add_later_frame(bool padded);

  // Sets the approximations to suit noise of this variance, for a signal of unit power.
  void set_tolerable_noise(double variance);

  // From an M by N frame that has nothing else in it.
  void set_pilots(const cfloat* symbols);

  // With margin to spare, pass the noise that is `enough` for the decoder, and otherwise 0. The
  // solver then stops early, and the pilots take off a common phase in place of the tracker.
  void equalise(double tolerance, double enough);
  void feed_back(const float* prior_llrs);

  // Takes M by N symbols, or a training frame's period, for the frame's signal until the next
  // equalisation or feedback.
  void assume(const cfloat* symbols);
  void assume_training(const cfloat* period);

  // If the paths were out by under the `negligible` share, the rest of the frame does not follow.
  void track(Tracker::Evidence evidence, double negligible);
  // The frame as the radio gave it, from run `first` of the window on.
  void copy_signal(int first, cfloat* samples) {
    window.copy_difference(residual(), first, samples);
  }

  // Measures the noise on what the frame's signal leaves of the window. Without a `spectrum`, it
  // is taken to be white. It is at most `symbol_noise` after the matched filter.
  void calibrate(bool spectrum, double symbol_noise);

  // In place of a calibration: white noise of this variance after the matched filter.
  void set_noise(double symbol_noise);

  const FrameShape& shape() const { return shape_; }
  const Whitener& whitener() const { return whitener_; }

  SampleWindow window;
  SoftSymbols soft;
  bool overlapped = false;  // the next frame reaches some paths before this one has left the others
  // Paths that are whole blocks apart, at one Doppler, do not mix the symbols. They add up or
  // cancel column by column, so there is nothing for a prior to take out.
  bool columns_differ = false;

 private:
  struct Stretch {
    int first = 0, end = 0;  // runs
    double frequency = 0;
  };

  Stretch clear_stretch();
  void measure_spectrum(double snr);
  ChannelOperator& channel();
  ChannelOperator& channel_with_later_frames();
  const Planes& residual();
  double measure_noise();
  void set_signal(const cfloat* symbols);

  FrameShape shape_;
  std::vector<Branch*> branches_;
  std::vector<Placement> placements_;
  bool has_signal_ = false, assumed_ = false;
  bool channel_is_current_ = false, residual_is_current_ = false;
  int reach_ = ChannelOperator::kMostReach;
  std::deque<DelayLine> lines_;  // as many are in use as have a placement
  std::vector<Placement> line_placements_;
  double tolerable_noise_ = 0, scattering_error_ = 0;
  int later_frames_ = 0, padded_frames_ = 0;
  std::vector<Trajectory> later_paths_;  // of all the branches in turn
  ChannelOperator channel_, longer_channel_, sampler_;
  Trajectory direct_path_;
  LmmseSolver solver_;
  PilotProbe pilots_;
  NoiseProfile noise_;
  Whitener whitener_;
  Zak zak_;
  Planes signal_, residual_, sampled_;
  Buffer<cfloat> known_, frame_;  // the signal again, and scratch
};

}  // namespace otfsod
