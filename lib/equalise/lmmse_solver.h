#pragma once

#include "equalise/channel_operator.h"
#include "equalise/pilot_probe.h"
#include "equalise/whitener.h"

namespace otfsod {

// The linear MMSE estimate of what a residual r still holds of a frame, whose samples have the
// variance v. With W the inverse of the noise's covariance and G = H' W H, it solves
//   (I + v G) d = H' W r
// by conjugate gradients, preconditioned with the diagonal. Then d / gain is unbiased. With several
// beams, G and the right-hand side are sums over them.
// Frames that follow can be solved for with it, as unknowns of unit variance.
class LmmseSolver {
 public:
  // One beam. `weights` are the inverse of its noise's variance, by run.
  struct Input {
    ChannelOperator& channel;
    Whitener& whitener;
    const float* weights;
    const Planes& residual;
  };

  struct Result {
    double gain;      // of the estimate
    double power;     // of d, for each data symbol
    double best_snr;  // the matched-filter bound
    int steps;
  };

  LmmseSolver(const FrameShape& shape, int samples_per_symbol);

  // So many frames follow the first. Past `padded` of them, the zero pads are not known.
  void set_later_frames(int count, int padded);

  // Stops when further steps would move d / gain by a variance of under `tolerance`, or when
  // the `pilots` show noise of under `enough`.
  Result solve(const std::vector<Input>& beams, double variance, double tolerance,
               PilotProbe& pilots, double enough);

  const Planes& solution() const { return solution_; }

 private:
  struct Diagonal {
    double mean, gain, isi_share;
  };
  Diagonal precondition(const std::vector<Input>& beams, double variance);
  void scale_later_frames(float scale, Planes& x) const;
  double first_frame_energy(const Planes& x, double whole) const;

  FrameShape shape_;
  int later_frames_ = -1, padded_frames_ = 0;
  Planes solution_, gradient_, direction_, product_, window_;
  Buffer<float> mask_;                            // 1 for data, and 0 for the zero pad
  std::vector<float> diagonal_, preconditioner_;  // by run
};

}  // namespace otfsod
