#pragma once

#include "detect/detector.h"
#include "receive/branch.h"

namespace otfsod {

// The soft rake detector on one branch's frames at the symbol rate. It is the fastest where the
// paths lie within the zero pad, each at a Doppler of its own.
class RakeEqualiser {
 public:
  explicit RakeEqualiser(const FrameShape& shape) : detector_(shape) {}

  // `threshold_noise` is the noise, for a signal of unit power, at which the code fails, and
  // `enough` that at which to stop, or 0.
  void equalise(const cfloat* received, Branch& branch, int bits, const std::vector<int>& qpsk_rows,
                double threshold_noise, double enough) {
    detector_.set_enough(enough);
    detector_.set_threshold_noise(threshold_noise);
    detector_.set_constellation(bits, qpsk_rows);
    detector_.detect(received, nullptr, branch.trajectories(), branch.noise(),
                     Detector::Method::kSoft, enough > 0 ? kMostQuickPasses : kMostPasses);
  }

  // With the frame's M by N symbols as decoded.
  void equalise_given(const cfloat* received, Branch& branch, const cfloat* symbols) {
    detector_.detect_given(symbols, received, branch.trajectories(), branch.noise());
  }

  const Detector& detector() const { return detector_; }
  const FrameShape& shape() const { return detector_.shape(); }

 private:
  static constexpr int kMostPasses = 12, kMostQuickPasses = 5;

  Detector detector_;
};

}  // namespace otfsod
