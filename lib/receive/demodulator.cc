#include "receive/demodulator.h"

#include <algorithm>

namespace otfsod {
namespace {

// The raised cosine's tails beyond this are 47 dB down, under the error of the radio's filters.
constexpr int kFitReach = 6;

constexpr int kMostPasses = 12;

}  // namespace

Demodulator::Demodulator(const FrameShape& shape)
    : estimator_(shape, kFitReach),
      tracker_(shape, kFitReach),
      detector_(shape),
      zak_(shape.rows, shape.blocks),
      period_(shape.rows),
      received_(shape.samples()),
      known_(shape.samples()) {}

void Demodulator::estimate_coarsely(const cfloat* received, const cfloat* period,
                                    double max_doppler, double delay_ambiguity) {
  std::copy_n(period, period_.size(), period_.begin());
  options_ = {max_doppler, 0, 2 * detector_.shape().zero_pad + 2, delay_ambiguity, -1, true};
  estimator_.estimate(received, period, options_);
  frames_ = 0;
}

void Demodulator::train(const cfloat* received, const Path& reference) {
  ChannelModel guess = estimator_.model();
  double earliest = 0, latest = detector_.shape().zero_pad;
  for (PathModel& path : guess.paths) {
    path[kDelay] -= reference.delay + reference.delay_drift / 2;
    path[kDrift] -= reference.delay_drift;
    path[kDoppler] -= reference.doppler;
    path.latest_delay = INFINITY;
    earliest = std::min(earliest, path[kDelay]);
    latest = std::max(latest, path[kDelay]);
  }
  options_.first_delay = std::max<double>(std::floor(earliest), -detector_.shape().rows);
  options_.last_delay = std::min<double>(std::ceil(latest), detector_.shape().rows);
  estimator_.estimate(received, period_.data(), options_, guess);
  tracker_.start(estimator_);
  noise_ = estimator_.noise_var();
}

void Demodulator::load(const cfloat* received) {
  std::copy_n(received, received_.size(), received_.begin());
  tracker_.predict();
  ++frames_;
}

void Demodulator::detect(int bits, const std::vector<int>& qpsk_rows, double threshold_noise) {
  detector_.set_threshold_noise(threshold_noise);
  detector_.set_constellation(bits, qpsk_rows);
  detector_.detect(received_.data(), frames_ == 1 ? period_.data() : nullptr,
                   tracker_.trajectories(), noise_, Detector::Method::kSoft, kMostPasses);
}

void Demodulator::detect_given(const cfloat* symbols) {
  detector_.detect_given(symbols, received_.data(), frames_ == 1 ? period_.data() : nullptr,
                         tracker_.trajectories(), noise_);
}

void Demodulator::update_from_pilots(const cfloat* pilots) {
  if (tracker_.model().paths.empty()) return;
  zak_.inverse(pilots, known_.data());
  tracker_.update_from_pilots(received_.data(), known_.data());
}

bool Demodulator::track(const cfloat* symbols) {
  if (tracker_.model().paths.empty()) return false;
  zak_.inverse(symbols, known_.data());
  const bool again = tracker_.correct(received_.data(), known_.data());
  // Distortion grows with the signal, so a weak training frame does not show all of it.
  noise_ = std::max(estimator_.noise_var(), tracker_.residual_variance());
  return again;
}

std::vector<Path> Demodulator::paths() const {
  std::vector<Path> paths = estimator_.paths();
  for (size_t p = 0; p < paths.size() && frames_ > 0; ++p) {
    paths[p].doppler += (paths[p].doppler_rate - tracker_.model().paths[p][kRate]) / 2;
    paths[p].doppler_rate = tracker_.model().paths[p][kRate];
    paths[p].delay_drift = tracker_.model().paths[p][kDrift];
  }
  return paths;
}

}  // namespace otfsod
