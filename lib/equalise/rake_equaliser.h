#pragma once

#include "detect/detector.h"
#include "receive/branch.h"
#include "waveform/zak.h"

namespace otfsod {

// The soft rake detector on one branch's frames at the symbol rate. It is the fastest where the
// paths lie within the zero pad and the code gives back only hard decisions.
class RakeEqualiser {
 public:
  explicit RakeEqualiser(const FrameShape& shape)
      : detector_(shape),
        zak_(shape.rows, shape.blocks),
        received_(shape.samples()),
        known_(shape.samples()) {}

  void load(const cfloat* received) { std::copy_n(received, received_.size(), received_.begin()); }

  // `threshold_noise` is the noise, for a signal of unit power, at which the code fails, and
  // `enough` that at which to stop, or 0.
  void equalise(Branch& branch, int bits, const std::vector<int>& qpsk_rows, double threshold_noise,
                double enough) {
    detector_.set_enough(enough);
    detector_.set_threshold_noise(threshold_noise);
    detector_.set_constellation(bits, qpsk_rows);
    detector_.detect(received_.data(), period_before(branch), branch.trajectories(), noise(branch),
                     Detector::Method::kSoft, enough > 0 ? kMostHastyPasses : kMostPasses);
  }

  // These take a frame's M by N symbols.
  void equalise_given(Branch& branch, const cfloat* symbols) {
    detector_.detect_given(symbols, received_.data(), period_before(branch), branch.trajectories(),
                           noise(branch));
  }
  bool track(Branch& branch, const cfloat* symbols, Tracker::Evidence evidence) {
    zak_.inverse(symbols, known_.data());
    return branch.update(received_.data(), known_.data(), evidence);
  }

  const Detector& detector() const { return detector_; }
  const FrameShape& shape() const { return detector_.shape(); }

 private:
  static constexpr int kMostPasses = 12, kMostHastyPasses = 5;

  static const cfloat* period_before(const Branch& branch) {
    return branch.frames() == 1 ? branch.period() : nullptr;
  }
  // Distortion grows with the signal, so a weak training frame does not show all of it.
  static double noise(const Branch& branch) {
    return std::max(branch.training_noise(), branch.residual_noise());
  }

  Detector detector_;
  Zak zak_;
  Buffer<cfloat> received_, known_;
};

}  // namespace otfsod
