#pragma once

#include "detect/detector.h"
#include "estimate/tracker.h"

namespace otfsod {

// One burst at the symbol rate: estimates from its training frame, then detects and tracks.
class Demodulator {
 public:
  explicit Demodulator(const FrameShape& shape);

  // Looks for paths with delays of 0 to twice the zero pad, since the one that the frame was timed
  // on, at the zero pad, may be the first or the last.
  void estimate_coarsely(const cfloat* received, const cfloat* period, double max_doppler,
                         double delay_ambiguity);

  // Fits the coarse paths again, to the frame sampled so that `reference` is taken off each.
  void train(const cfloat* received, const Path& reference);

  // Moves on to the next data frame.
  void load(const cfloat* received);
  void detect(int bits, const std::vector<int>& qpsk_rows, double threshold_noise);
  // The same frame again, helped by its symbols as decoded.
  void detect_given(const cfloat* symbols);

  // These take a frame's M by N symbols. Pilots, with zeros for the rest, can find a channel that
  // has moved too far for the frame to be decoded.
  void update_from_pilots(const cfloat* pilots);
  // The mean square distance of the last detection from them.
  double error_power(const cfloat* symbols) const { return detector_.error_power(symbols); }
  // Learns from the symbols as decoded. Returns whether a new detection would be better.
  bool track(const cfloat* symbols);

  // As in the training frame, but with the rates and drifts known now.
  std::vector<Path> paths() const;
  double training_noise() const { return estimator_.noise_var(); }
  const Detector& detector() const { return detector_; }

 private:
  JointEstimator estimator_;
  JointEstimator::Options options_;
  Tracker tracker_;
  Detector detector_;
  Zak zak_;
  Buffer<cfloat> period_, received_, known_;
  int frames_ = 0;  // data frames loaded
  double noise_ = 0;
};

}  // namespace otfsod
