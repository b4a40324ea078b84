#pragma once

#include "common/types.h"

namespace otfsod {

// With t = q / MN, a path adds
//   gain * exp(2 pi j (doppler (q - delay) / MN + doppler_rate t^2 / 2)) * s(q - delay - drift t).
struct Path {
  double delay = 0;    // samples
  double doppler = 0;  // cycles per frame
  cdouble gain = 0;
  double doppler_rate = 0;  // cycles per frame, per frame
  double delay_drift = 0;   // samples per frame
};

}  // namespace otfsod
