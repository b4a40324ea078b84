#include "estimate/fading.h"

#include <Eigen/LU>

namespace otfsod {
namespace {

// What lets the smallest terms be forgotten, where extrapolating them would only amplify noise.
constexpr double kLeastTermVariance = 1e-8;

// Beside a direct path the fading is faster than the spread suggests. So this share of the power is
// taken to fade as fast as the terms can follow.
constexpr double kWideShare = 0.01;

// Spreads, in radians a frame: the least assumed, and the most that each term can follow.
constexpr double kLeastSpread = 0.02, kSpreadPerTerm = 0.6;

// Term i of exp(j w u): j^i sqrt(2 i + 1) times the spherical Bessel function of w / 2.
cdouble term_of_tone(double w, int i) {
  cdouble lead = std::sqrt(2 * i + 1.0);
  for (int k = 1; k <= i; ++k) lead *= cdouble(0, w / 2 / (2 * k + 1));
  double sum = 0, addend = 1;
  for (int k = 1; k < 24; ++k) {
    sum += addend;
    addend *= -w * w / 8 / (k * (2 * i + 2 * k + 1));
  }
  return lead * sum;
}

// Adds a Gaussian spectrum's covariances: of a frame's terms, and of the next frame's with them.
void add_spectrum(double spread, double share, TermMatrix& same, TermMatrix& next) {
  constexpr int kTones = 16;
  constexpr double kReach = 3.2;  // standard deviations
  for (int tone = 0; tone < kTones; ++tone) {
    const double deviations = kReach * (tone + 0.5) / kTones, w = spread * deviations;
    const double density = std::exp(-deviations * deviations / 2) / std::sqrt(kPi / 2);
    cdouble values[kMostTerms];
    for (int i = 0; i < same.rows(); ++i) values[i] = term_of_tone(w, i);
    const cdouble rotation = std::polar(1.0, w);
    for (int i = 0; i < same.rows(); ++i) {
      for (int j = 0; j < same.rows(); ++j) {
        const cdouble product =
            values[i] * std::conj(values[j]) * (share * density * kReach / kTones);
        same(i, j) += product.real();
        next(i, j) += (product * rotation).real();
      }
    }
  }
}

}  // namespace

// Carrying a polynomial straight on is right only for slow fading: at 70 Hz on the default grid
// its error is greater than the path. This is the regression of one frame's terms on the last's.
FadingStep::FadingStep(double spread, int terms)
    : transition(TermMatrix::Identity(terms, terms)), innovation(TermMatrix::Zero(terms, terms)) {
  if (terms == 1) return;
  TermMatrix same = kLeastTermVariance * transition, next = innovation;
  const double widest = kSpreadPerTerm * terms, wide_share = terms == kMostTerms ? kWideShare : 0;
  add_spectrum(std::clamp(spread, kLeastSpread, widest), 1 - wide_share, same, next);
  if (wide_share > 0) add_spectrum(widest, wide_share, same, next);
  transition = next * same.inverse();
  innovation = same - transition * next.transpose();
}

const TermMatrix& departure_covariance() {
  static const TermMatrix covariance = [] {
    constexpr int kPoints = 64;
    TermMatrix sum = TermMatrix::Zero(kMostTerms, kMostTerms);
    for (int start = 0; start < kPoints; ++start) {
      Eigen::Matrix<double, kMostTerms, 1> ramp = decltype(ramp)::Zero();
      for (int point = start; point < kPoints; ++point) {
        const auto shapes = legendre((point + 0.5) / kPoints - 0.5, kMostTerms);
        for (int i = 0; i < kMostTerms; ++i)
          ramp[i] += shapes[i] * (point - start) / kPoints / kPoints;
      }
      sum += ramp * ramp.transpose() / kPoints;
    }
    return sum;
  }();
  return covariance;
}

}  // namespace otfsod
