#pragma once

#include "common/trajectory.h"
#include "equalise/delay_line.h"

namespace otfsod {

// Where a branch's present frame lies: symbol q at sample position + q * step, counted from the
// start of the window, and sample i on a carrier of exp(2 pi j (cycles + (i - position)
// frequency)).
struct Placement {
  double position, step, cycles, frequency;
};

// H, from one frame's MN time samples to a window of the radio's samples, and its adjoint. Each
// path is a finger, as in a CDMA rake: the transmitter's pulse at the path's own delay and drift,
// on its own carrier. So the cost follows the number of paths, however far apart they lie.
// Diffuse scattering is a delay line, with a finger on each of its two outputs.
class ChannelOperator {
 public:
  static constexpr int kMostReach = 8;
  static constexpr int kPulsePositions = 256;  // a symbol; the error is 53 dB down

  struct Finger {
    // At window time u, in symbols, the path carries the frame's signal from time start + rate u.
    double start, rate;
    double frequency;  // cycles a sample
    int first_run, end_run;
    Buffer<cfloat> gains;  // at the middle of each run of the window
    Buffer<float> powers;  // its share of each run's power, with half of its beats with others
    Buffer<float> carrier;
    DelayLine* line;  // whose output `half` it carries, or null if it carries the frame itself
    int half;

    double run_of(double symbol) const { return (symbol - start) / rate / kRunSymbols; }
  };

  ChannelOperator(const FrameShape& shape, int samples_per_symbol);

  // Starts on a window of `runs`, with pulses cut off `reach` symbols from their centres.
  void clear(int runs, int reach);
  // A trajectory may go on for several frames, and x then has as many.
  void add_finger(const Placement& placement, const Trajectory& path);
  // After all the other fingers. The line must outlive its use.
  void add_line(const Placement& placement, DelayLine& line);
  bool has_lines() const { return paths_ < count_; }
  void measure_powers();

  // out = in + sign * H x. Without `in`, that is zero; it may be `out`.
  void apply(const Planes& x, float sign, const Planes* in, Planes& out) const;

  // x = H' diag(weights) y / samples_per_symbol, with a weight for each run, or none. It may
  // `add` that to x.
  void apply_adjoint(const Planes& y, const float* weights, Planes& x, bool add = false);

  // Leaves the first step of that in the outputs of a line.
  void match_line(const DelayLine& line, const Planes& y, const float* weights);

  const Finger* begin() const { return fingers_.data(); }
  const Finger* end() const { return fingers_.data() + count_; }

  // taps(offset)[i] is the pulse at offset + reach - 1 - i, for offsets from 0 to 2 symbols.
  const float* taps(double offset) const {
    return pulse_ + int(offset * kPulsePositions + 0.5) * (2 * reach_ + 1);
  }
  int reach() const { return reach_; }

 private:
  Finger* place(const Placement& placement, const Trajectory& path, double symbols);

  FrameShape shape_;
  int phases_, runs_ = 0, reach_ = kMostReach, count_ = 0, paths_ = 0;
  std::vector<Finger> fingers_;
  const float* pulse_ = nullptr;
  Planes derotated_;
};

}  // namespace otfsod
