#include "receive/gain_smoothing.h"

#include <algorithm>
#include <cmath>

namespace otfsod {
namespace {

// Fitted in polynomials that are orthogonal over the blocks, so that no system is solved.
class Parabola {
 public:
  Parabola(const cfloat* values, int count)
      : middle_((count - 1) / 2.0), mean_square_((double(count) * count - 1) / 12) {
    double bend_energy = 0;
    for (int n = 0; n < count; ++n) {
      const cdouble value = values[n];
      mean_ += value;
      slope_ += (n - middle_) * value;
      bend_ += bend_at(n) * value;
      bend_energy += bend_at(n) * bend_at(n);
    }
    mean_ /= std::max(count, 1);
    if (count > 1) slope_ /= count * mean_square_;
    if (count > 2) bend_ /= bend_energy;
  }

  cdouble operator()(int n) const { return mean_ + (n - middle_) * slope_ + bend_at(n) * bend_; }

 private:
  double bend_at(int n) const { return (n - middle_) * (n - middle_) - mean_square_; }

  double middle_, mean_square_;
  cdouble mean_, slope_, bend_;
};

}  // namespace

double amplitude_variation(const cfloat* gains, const float* noise, int count, double leakage) {
  double power = 0, level = 0, noise_power = 0;
  int present = 0;
  for (int n = 0; n < count; ++n) {
    if (gains[n] == cfloat()) continue;
    const double own = std::norm(cdouble(gains[n]));
    power += own;
    level += std::sqrt(own);
    noise_power += double(noise[n]) * noise[n];
    ++present;
  }
  if (!present) return 0;
  // Half of the noise is in the amplitude.
  return (power - level * level / count) / count - leakage / 2 * noise_power / present;
}

double own_roughness(const cfloat* gains, const float* noise, int count, double own_share,
                     double leakage) {
  const Parabola fitted(gains, count);
  double rough = 0, others = 0;
  for (int n = 0; n < count; ++n) {
    const cdouble gain = gains[n];
    rough += std::norm(gain - fitted(n));
    if (gain == 0.0) continue;
    others += std::max(double(noise[n]) * noise[n] - own_share * std::norm(gain), 0.0);
  }
  return rough > 0 ? std::max(1 - leakage * others / rough, 0.0) : 0;
}

void smooth_gains(const cfloat* values, int count, float kept, cfloat* out) {
  const Parabola fitted(values, count);
  for (int n = 0; n < count; ++n) out[n] = (1 - kept) * cfloat(fitted(n)) + kept * values[n];
}

}  // namespace otfsod
