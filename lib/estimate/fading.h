#pragma once

#include <Eigen/Core>

#include "estimate/channel_model.h"

namespace otfsod {

// Relates the terms of an envelope to each other.
using TermMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMostTerms, kMostTerms>;

// How the terms of a fading path's envelope carry over to the next frame, as best they can be
// foretold, and the covariance of what cannot be, for a path of unit mean power.
struct FadingStep {
  // The Doppler spectrum is taken to be a Gaussian of `spread` radians a frame. One with edges
  // would foretell more, but fails badly when they are guessed too near.
  FadingStep(double spread, int terms);

  TermMatrix transition, innovation;
};

// The covariance of the terms of a smooth departure that begins with the frame and reaches a
// variance of 1/3: an integrated random walk.
const TermMatrix& departure_covariance();

}  // namespace otfsod
