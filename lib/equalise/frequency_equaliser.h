#pragma once

#include "equalise/pilot_probe.h"
#include "waveform/zak.h"

namespace otfsod {

// Linear MMSE equalisation in frequency, of one branch's frames at the symbol rate. See Falconer
// et al., "Frequency Domain Equalization for Single-Carrier Broadband Wireless Systems".
//
// The zero pad makes each block a circular convolution. If the paths' Dopplers are small beside the
// subcarrier spacing, the response H stands still for a block, and its spectrum is weighed by
//   conj(H) / (|H|^2 + noise).
// So the cost follows neither the number of paths nor the depth of their nulls. The pilots then
// give the common phase, the gain and the noise that is left.
class FrequencyEqualiser {
 public:
  // `pilots` is an M by N frame that has nothing else in it.
  FrequencyEqualiser(const FrameShape& shape, const cfloat* pilots);

  // Returns the symbols' noise, for a signal of unit power. Errors far under `enough` are accepted.
  double equalise(const cfloat* received, const std::vector<Trajectory>& paths, double noise_var,
                  double enough);

  // Sets the bits per symbol: 2, 4 or 6, except in `qpsk_rows`.
  void set_constellation(int bits, const std::vector<int>& qpsk_rows);

  // Results, one row of N after another for each data row.
  const cfloat* symbols() const { return symbols_.data(); }
  void write_llrs(float* out) const;

  const FrameShape& shape() const { return shape_; }
  int bits() const { return bits_; }

 private:
  // Both fill weights_, and return the gain that the weighed blocks have.
  double weigh_lone_tap(const Trajectory& path, float noise);
  double filter_blocks(const cfloat* received, const std::vector<Trajectory>& paths, float noise);
  void find_response(const std::vector<Trajectory>& paths, int block);

  FrameShape shape_;
  int bits_ = 2;
  std::vector<int> row_bits_;
  double noise_ = 1;
  PilotProbe pilots_;
  Zak zak_;
  Fft forward_, inverse_;
  std::vector<cfloat> to_middle_;  // each path's turn from the start of a block
  Buffer<cfloat> block_, spectrum_, response_, weights_, filtered_, symbols_;
};

}  // namespace otfsod
