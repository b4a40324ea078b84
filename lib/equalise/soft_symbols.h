#pragma once

#include "common/trajectory.h"
#include "waveform/soft_qam.h"

namespace otfsod {

// A frame's delay-Doppler symbols, between a linear equaliser and a decoder. By expectation
// propagation (Ma and Ping, "Orthogonal AMP", IEEE Access 5, 2017), each side is told only what it
// did not say itself:
//   from the equaliser  z = means + d / gain, with errors of variance t;
//   to the equaliser    means = (m - a z) / (1 - a), for posterior means m of slope a in z.
class SoftSymbols {
 public:
  explicit SoftSymbols(const FrameShape& shape);

  // Sets the bits per symbol: 2, 4 or 6, except in `qpsk_rows`.
  void set_constellation(int bits, const std::vector<int>& qpsk_rows);

  // From an M by N frame that has nothing else in it.
  void set_pilots(const cfloat* frame);

  void forget();
  bool has_prior() const { return has_prior_; }

  // With strong ISI, t is a small difference of large powers. So rows that are known are given
  // errors like the others', and the gain and t are measured on them. Returns whether it did so.
  bool plant_probes();

  // Fill estimate() with d, then call observe(). The solver's gain is right to within the share
  // `gain_error`, and the noise's variance is at least `least_noise`.
  cfloat* estimate() { return symbols_.data(); }
  void observe(double gain, double gain_error, double least_noise);

  // The same without a prior, where each Doppler column has a gain and a noise of its own.
  void observe_by_column(double least_noise);

  void write_llrs(float* llrs) const;
  void feed_back(const float* prior_llrs);

  // Scales the means of a decoder that has proved too sure. Returns whether that was worth doing.
  bool shrink(double scale);

  const cfloat* symbols() const { return symbols_.data(); }  // M by N
  const cfloat* means() const { return means_.data(); }
  double variance() const { return variance_; }  // of the means' errors
  double noise() const { return noise_; }        // of the symbols' errors
  int bits() const { return bits_; }

 private:
  NoisyRow row(int m) const;
  double measure_columns(double scale);
  void calibrate_blindly(double& scale, double excess);
  bool check_on_pilots(double& scale, double excess);
  double fit_qpsk(double& noise);
  void calibrate_on_probes(double& scale, double gain_error, double excess);

  FrameShape shape_;
  int bits_ = 2;
  std::vector<int> row_bits_, known_rows_;
  std::vector<std::pair<int, cfloat>> pilots_;
  bool has_prior_ = false;
  float probe_error_ = 0;  // the share of each known symbol that its mean lacks
  double variance_ = 1, noise_ = 1;
  Buffer<cfloat> symbols_, means_, earlier_means_, uncertain_, probe_;
  Buffer<float> excesses_, sorted_, precisions_, priors_;
};

}  // namespace otfsod
