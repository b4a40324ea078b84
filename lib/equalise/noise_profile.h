#pragma once

#include "equalise/channel_operator.h"

namespace otfsod {

// The noise along a window, run by run: thermal noise, the frames that the earlier paths have gone
// on to, and whatever else the residual shows, such as pulses or another transmitter.
class NoiseProfile {
 public:
  // From a residual with all of the signal out of runs `first` to `end`. `symbol_noise` is the
  // variance after the matched filter.
  void calibrate(const Planes& residual, int first, int end, double symbol_noise);

  // `variance` is that of the symbols left in the residual, as far as is known; returns it as the
  // residual shows it. `next_frame` is the symbol at which more frames may begin, or infinity.
  // `channel_error` is noise that the calibration did not have.
  double measure(const Planes& residual, const ChannelOperator& channel,
                 const std::vector<float>& blanked, double variance, double next_frame,
                 double channel_error);

  // Allows for a whitening filter of this gain, which was made for `level` times the usual noise.
  void whiten(float gain, float level);
  double snr() const { return snr_; }  // of the signal that is left, against the usual noise

  // For a solver that takes the later frames as unknowns: even noise of at least `floor`.
  void leave_out_later_frames(const std::vector<float>& blanked, float floor);

  void add_floor(float noise);

  const std::vector<float>& weights() const { return weights_; }  // 1 / the noise's variance
  bool risen() const { return risen_; }  // since calibration, to near the signal that is left

 private:
  void sum_paths(const ChannelOperator& channel, double next_frame);
  void weigh_later_frames(double variance);
  void add_excess(double variance);

  float symbol_noise_ = 1, sample_noise_ = 1;
  double snr_ = 0;
  int first_ = 0, end_ = 0;  // the runs that hold nothing but this frame and later ones
  bool risen_ = false;
  std::vector<float> powers_, signal_, later_, noise_, weights_, sorted_;
};

}  // namespace otfsod
