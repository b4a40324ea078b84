#include "estimate/fading.h"

#include <Eigen/LU>
#include <algorithm>

#include "common/types.h"

namespace otfsod {

// Carrying the parabola straight on is right only for slow fading: at 70 Hz on the default grid
// its error is greater than the path. This is the regression of one frame's parabola on the last.
FadingStep::FadingStep(double spread) {
  constexpr int kTones = 16;
  const double edge = std::clamp(std::sqrt(3.0) * spread, 0.03, 4.0);
  Eigen::Matrix3d same = Eigen::Matrix3d::Zero(), next = same;
  for (int i = 0; i < kTones; ++i) {
    const double w = edge * (i + 0.5) / kTones;
    const Eigen::Vector3cd parabola(1, cdouble(0, w * (1 - w * w / 40)),
                                    -w * w / 2 * (1 - w * w / 56));
    const Eigen::Matrix3cd outer = parabola * parabola.adjoint() / kTones;
    same += outer.real();
    next += (outer * std::polar(1.0, w)).real();
  }
  transition = next * same.inverse();
  innovation = same - transition * next.transpose();
}

}  // namespace otfsod
