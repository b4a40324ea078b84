#pragma once

#include <deque>

#include "equalise/lmmse_solver.h"
#include "equalise/noise_profile.h"
#include "equalise/sample_window.h"
#include "receive/branch.h"

namespace otfsod {

// What a frame is taken to be, in time: as the vector units want it, and as plain samples.
struct FrameSignal {
  explicit FrameSignal(const FrameShape& shape)
      : planes(1, runs_for(shape.samples())), samples(shape.samples()) {}

  Planes planes;
  Buffer<cfloat> samples;
  bool is_set = false;
  int64_t version = 0;
};

// One frame as one beam hears it: the samples that it reaches, less the frames before, with that
// beam's channel and noise. A lone antenna is one beam.
// The nearest arrival already carries later frames while the farthest still carries this one. They
// count as noise, unless add_later_frame() has made them unknowns too.
class BeamWindow {
 public:
  // The signal must outlive it.
  BeamWindow(const FrameShape& shape, int samples_per_symbol, const FrameSignal& signal);

  // Begins a frame, once the window holds it. The branches must outlive it.
  void begin_frame(std::vector<Branch*> branches, std::vector<Placement> placements);

  // Sets diffuse scattering process number `index` of this frame, which may be one more than there
  // are. `error` is the power that the errors of all the processes together add to the noise.
  void set_scattering(size_t index, const Placement& placement, std::vector<int> delays,
                      const cfloat* knots, int segment_runs, double error);

  // The process's line, with the matched filter of the residual in its outputs.
  const DelayLine& match_residual(size_t index);

  // The branches' paths, as they now stand, are those of one more frame. The window must end where
  // the earliest arrival's last frame does.
  void add_later_frame();

  // Cuts the pulses as short as noise of this variance allows, for a signal of unit power.
  void set_tolerable_noise(double variance);

  // Corrects the paths on the signal. Returns false if they were out by under the `negligible`
  // share, and the rest of the frame then does not follow.
  bool track(Tracker::Evidence evidence, double negligible);
  // What the last soft symbols had to be multiplied by.
  double soft_scale() const;

  // `variance` is that of the symbols left in the residual. Returns it as the residual shows it.
  double measure_noise(double variance);
  // For the solver, once the noise is measured. It may be told of more noise, to converge sooner.
  LmmseSolver::Input solver_input(double enough);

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
  const FrameSignal& signal() const { return signal_; }
  size_t branch_count() const { return branches_.size(); }
  bool whitens() const { return whitener_.active(); }

  SampleWindow window;
  bool overlapped = false;  // the next frame reaches some paths before this one has left the others

 private:
  struct Stretch {
    int first = 0, end = 0;  // runs
    double frequency = 0;
  };

  void forget_channel() {
    channel_is_current_ = false;
    residual_version_ = -1;
  }
  Stretch clear_stretch();
  void measure_spectrum(double snr);
  ChannelOperator& channel();
  ChannelOperator& channel_with_later_frames();
  const Planes& residual();

  FrameShape shape_;
  const FrameSignal& signal_;
  std::vector<Branch*> branches_;
  std::vector<Placement> placements_;
  bool channel_is_current_ = false;
  int64_t residual_version_ = -1;  // of the signal that it is without
  int reach_ = ChannelOperator::kMostReach;
  std::deque<DelayLine> lines_;  // as many are in use as have a placement
  std::vector<Placement> line_placements_;
  double tolerable_noise_ = 0, scattering_error_ = 0;
  bool has_later_frames_ = false;
  std::vector<Trajectory> later_paths_;  // of all the branches in turn
  ChannelOperator channel_, longer_channel_, sampler_;
  Trajectory direct_path_;
  NoiseProfile noise_;
  Whitener whitener_;
  Planes residual_, sampled_;
  Buffer<cfloat> frame_;  // scratch
};

}  // namespace otfsod
