#pragma once

#include <Eigen/Core>

namespace otfsod {

// How a fading path's (gain, fade, bend) carry over to the next frame, as best they can be
// foretold, and the covariance of what cannot be, for a path of unit mean power.
struct FadingStep {
  // The Doppler spectrum is taken to be flat, with a root mean square of `spread` radians a frame.
  explicit FadingStep(double spread);

  Eigen::Matrix3d transition, innovation;
};

}  // namespace otfsod
