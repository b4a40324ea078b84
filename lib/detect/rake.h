// A frame and its channel as the detectors see them: delay rows, each a vector over the N blocks.
#pragma once

#include "common/trajectory.h"
#include "waveform/zak.h"

namespace otfsod {

// A tap is a vector over the blocks, turned for each row by its finger's phasor, so the M by N
// response is never stored. Rows keep their real and imaginary parts apart, for the vector units.
struct Rake {
  struct Tap {
    int offset;  // rows from the symbol to its echo
    int slot;    // of its vector, in tap_values
    float power;
  };
  // The taps of the paths that share a Doppler, the strongest first.
  struct Finger {
    double doppler;
    int first_tap, end_tap;
  };

  // A tap whose vector is a tone of whole Doppler.
  struct Shift {
    int offset, bins, finger;
    cfloat gain;
  };

  explicit Rake(const FrameShape& shape);

  // Makes the taps, scaled to unit channel power. The last two are as in Detector.
  void start(const std::vector<Trajectory>& trajectories, double noise_var, double threshold_noise,
             double enough);

  // Fills `shifts` if every tap is one, and lies within the zero pad. Returns whether they are.
  bool find_shifts();

  // Takes a frame as the residual, with the taps' scale. `in_doppler` transforms its rows, for the
  // shifts, and follows each with its first kMaxLanes bins again.
  void load(const cfloat* received, bool in_doppler);

  // The real parts of a row; the imaginary parts are `plane` further on. Rows outside 0 .. M-1
  // belong to the neighbouring block, which is the same storage moved by one lane.
  float* row(int m) { return &residual[row_starts[shape.rows + m]]; }
  const float* values(const Tap& tap) const { return &tap_values[size_t(tap.slot) * 2 * width]; }
  const cfloat* phasors(int m) const { return row_phasors.data() + size_t(m) * fingers.size(); }
  int span() const { return last_offset - first_offset + 1; }

  // Takes out the echoes of a training frame that ended as this frame began.
  void subtract_tail(const cfloat* period);

  // Clears what subtracting row m wrote outside the frame, where nothing was observed.
  void trim(int m);

  FrameShape shape;
  int width;  // N, padded
  int plane;
  float noise = 0;  // with the dropped taps' power
  float slack = 1;  // approximations are kept to small shares of this many times the noise
  int first_offset = 0, last_offset = 0;
  Buffer<float> residual, tap_values;
  std::vector<size_t> row_starts;  // in the residual, of rows -M to 2 M - 1
  std::vector<Tap> taps;
  std::vector<Finger> fingers;
  std::vector<cfloat> row_phasors;
  std::vector<Shift> shifts;
  bool in_doppler = false;

 private:
  void gather_taps(const std::vector<Trajectory>& trajectories, double negligible, double power);
  void add_trajectory(const Trajectory& trajectory, double negligible);
  double drop_weakest_taps(double budget);
  void tabulate_phasors();

  float scale_ = 1;
  Zak zak_;
  std::vector<int> order_;
  std::vector<float> powers_, weights_;
};

}  // namespace otfsod
