#include "estimate/fading.h"

#include <Eigen/LU>

namespace otfsod {
namespace {

// What lets the smallest terms be forgotten, where extrapolating them would only amplify noise.
constexpr double kLeastTermVariance = 1e-8;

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

}  // namespace

// Carrying a polynomial straight on is right only for slow fading: at 70 Hz on the default grid
// its error is greater than the path. This is the regression of one frame's terms on the last's.
FadingStep::FadingStep(double spread, int terms)
    : transition(TermMatrix::Identity(terms, terms)), innovation(TermMatrix::Zero(terms, terms)) {
  if (terms == 1) return;
  constexpr int kTones = 16;
  constexpr double kReach = 3.2;  // standard deviations
  spread = std::clamp(spread, 0.02, 0.6 * terms);
  TermMatrix same = kLeastTermVariance * transition, next = innovation;
  for (int tone = 0; tone < kTones; ++tone) {
    const double deviations = kReach * (tone + 0.5) / kTones, w = spread * deviations;
    const double power = std::exp(-deviations * deviations / 2) * kReach / kTones / std::sqrt(kPi / 2);
    cdouble values[kMostTerms];
    for (int i = 0; i < terms; ++i) values[i] = term_of_tone(w, i);
    const cdouble turn = std::polar(1.0, w);
    for (int i = 0; i < terms; ++i) {
      for (int j = 0; j < terms; ++j) {
        const cdouble product = values[i] * std::conj(values[j]) * power;
        same(i, j) += product.real();
        next(i, j) += (product * turn).real();
      }
    }
  }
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
        for (int i = 0; i < kMostTerms; ++i) ramp[i] += shapes[i] * (point - start) / kPoints / kPoints;
      }
      sum += ramp * ramp.transpose() / kPoints;
    }
    return sum;
  }();
  return covariance;
}

}  // namespace otfsod
