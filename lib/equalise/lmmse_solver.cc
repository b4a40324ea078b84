#include "equalise/lmmse_solver.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "equalise/lmmse_solver.cc"
#include <hwy/foreach_target.h>

#include "common/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

// Every step below is real, so it treats real and imaginary parts alike. `step` gets an offset into
// planes of one size and its preconditioner, and returns two terms to be summed.
template <class Step>
HWY_INLINE cdouble sum_over(const Planes& like, const float* mask, const float* by_run, Step step) {
  cdouble sums = 0;
  for (const int part : {0, like.stride()}) {
    CVec terms = splat(cfloat());
    for (int run = 0; run < like.runs(); ++run) {
      const Vec scale = splat(by_run[run]);
      for (int i = run * kRunSymbols; i < (run + 1) * kRunSymbols; i += kLanes) {
        terms = add(terms, step(part + i, hn::Mul(scale, load(mask + i))));
      }
    }
    sums += cdouble(total(terms));
  }
  return sums;
}

// direction = M gradient + beta direction. Returns gradient' M gradient, and |direction|^2.
cdouble next_direction(const Planes& gradient, const float* mask, const float* by_run, float beta,
                       Planes& direction) {
  const float* g = gradient.re();
  float* p = direction.re();
  return sum_over(gradient, mask, by_run, [=](int i, Vec scale) HWY_ATTR {
    const Vec value = load(g + i), scaled = hn::Mul(scale, value);
    const Vec next = beta == 0 ? scaled : hn::MulAdd(splat(beta), load(p + i), scaled);
    store(next, p + i);
    return CVec{hn::Mul(scaled, value), hn::Mul(next, next)};
  });
}

double inner_product(const Planes& a, const Planes& b, const float* mask, const float* by_run) {
  const float *x = a.re(), *y = b.re();
  return sum_over(a, mask, by_run,
                  [=](int i, Vec scale)
                      HWY_ATTR { return CVec{hn::Mul(load(x + i), load(y + i)), scale}; })
      .real();
}

// gradient -= alpha (direction + variance product). Returns gradient' M gradient.
double descend(const Planes& direction, const Planes& product, float alpha, float variance,
               const float* mask, const float* by_run, Planes& gradient) {
  const float *p = direction.re(), *q = product.re();
  float* g = gradient.re();
  return sum_over(gradient, mask, by_run,
                  [=](int i, Vec scale) HWY_ATTR {
                    const Vec change = hn::MulAdd(splat(variance), load(q + i), load(p + i));
                    const Vec value = hn::NegMulAdd(splat(alpha), change, load(g + i));
                    store(value, g + i);
                    return CVec{hn::Mul(hn::Mul(scale, value), value), scale};
                  })
      .real();
}

// solution += alpha direction, from zero if `first`. Returns |solution|^2.
double advance(const Planes& direction, float alpha, bool first, const float* mask,
               const float* by_run, Planes& solution) {
  const float* p = direction.re();
  float* d = solution.re();
  return sum_over(solution, mask, by_run,
                  [=](int i, Vec scale) HWY_ATTR {
                    const Vec value =
                        hn::MulAdd(splat(alpha), load(p + i), first ? splat(0.0f) : load(d + i));
                    store(value, d + i);
                    return CVec{hn::Mul(value, value), scale};
                  })
      .real();
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {
namespace {

HWY_EXPORT(next_direction);
HWY_EXPORT(inner_product);
HWY_EXPORT(descend);
HWY_EXPORT(advance);

// 64-QAM on five equal paths takes about half as many.
constexpr int kMostSteps = 40;

// The ratio of weights, from one run to the next, that is a step in the noise.
constexpr float kStep = 1.5f;

// Keeps the scale of the later frames finite.
constexpr double kLeastVarianceBesideLater = 1e-3;

constexpr double kTiny = 1e-20;

}  // namespace

LmmseSolver::LmmseSolver(const FrameShape& shape, int samples_per_symbol)
    : shape_(shape),
      solution_(1),
      gradient_(1),
      direction_(1),
      product_(1),
      window_(samples_per_symbol) {
  set_later_frames(0, 0);
}

void LmmseSolver::set_later_frames(int count, int padded) {
  if (count == later_frames_ && padded == padded_frames_) return;
  later_frames_ = count;
  padded_frames_ = padded;
  const int symbols = (1 + count) * shape_.samples();
  for (Planes* planes : {&solution_, &gradient_, &direction_, &product_}) {
    *planes = Planes(1, runs_for(symbols));
  }
  preconditioner_.resize(solution_.runs());
  mask_.assign(solution_.length(), 0);
  for (int q = 0; q < symbols; ++q) {
    mask_[q] = q % shape_.rows < shape_.data_rows() || q / shape_.samples() > padded;
  }
}

void LmmseSolver::scale_later_frames(float scale, Planes& x) const {
  if (later_frames_ == 0 || scale == 1) return;
  for (float* part : {x.re(), x.re() + x.stride()}) {
    for (int q = shape_.samples(); q < x.length(); ++q) part[q] *= scale;
  }
}

double LmmseSolver::first_frame_energy(const Planes& x, double whole) const {
  if (later_frames_ == 0) return whole;
  double energy = 0;
  for (int q = 0; q < shape_.samples(); ++q) energy += std::norm(x.get(0, q));
  return energy;
}

LmmseSolver::Diagonal LmmseSolver::precondition(const std::vector<Input>& beams, double variance) {
  const int runs = solution_.runs();
  diagonal_.assign(runs, 0);
  double squares = 0;
  bool has_lines = false;
  for (const auto& [channel, whitener, weights, residual] : beams) {
    has_lines |= channel.has_lines();
    for (const ChannelOperator::Finger& finger : channel) {
      const int first = int(std::floor(finger.run_of(kRunSymbols / 2)));
      float sum = 0;
      for (int run = 0; run < runs && finger.first_run < finger.end_run; ++run) {
        const int at = std::clamp(first + run, finger.first_run, finger.end_run - 1);
        diagonal_[run] += finger.powers[at] * weights[at];
        sum += finger.powers[at] * weights[at];
      }
      squares += std::pow(sum / runs, 2);
    }
  }
  const int own_runs = runs_for(shape_.samples());
  for (int run = own_runs; run < runs; ++run) diagonal_[run] /= variance;
  Diagonal result{kTiny, kTiny, 0};
  for (int run = 0; run < runs; ++run) {
    const float value = std::max(diagonal_[run], 0.0f);
    // A run of symbols straddles the window's runs. Where the noise steps, scaling the quiet side's
    // symbols as for the loud side would blow them up.
    const float most =
        std::max({value, diagonal_[std::max(run - 1, 0)], diagonal_[std::min(run + 1, runs - 1)]});
    preconditioner_[run] = 1 / (1 + variance * (most > kStep * value ? most : value));
    if (run >= own_runs) continue;
    result.mean += value / own_runs;
    result.gain += value * preconditioner_[run] / own_runs;
  }
  result.isi_share =
      later_frames_ || has_lines ? INFINITY : std::abs(1 - squares / (result.mean * result.mean));
  return result;
}

LmmseSolver::Result LmmseSolver::solve(const std::vector<Input>& beams, double variance,
                                       double tolerance, PilotProbe& pilots, double enough) {
  const double count = shape_.data_rows() * shape_.blocks;
  const float *mask = mask_.data(), *by_run = preconditioner_.data();
  // The later frames' unknowns are scaled, so that they too have the variance v.
  if (later_frames_) variance = std::max(variance, kLeastVarianceBesideLater);
  const float later_scale = 1 / std::sqrt(variance);
  const Diagonal diagonal = precondition(beams, variance);
  bool whitens = false;
  for (const Input& beam : beams) {
    whitens |= beam.whitener.active();
    beam.channel.apply_adjoint(beam.whitener.apply(beam.residual), beam.weights, gradient_,
                               &beam != &beams[0]);
  }
  scale_later_frames(later_scale, gradient_);
  cdouble sums = HWY_DYNAMIC_DISPATCH(next_direction)(gradient_, mask, by_run, 0, direction_);

  // The matched filter leaves ISI of this variance, of which further steps take out only the share
  // that stands above the noise.
  const double isi = variance * (whitens ? 1 : diagonal.isi_share);
  const double above_noise = variance * diagonal.mean / (1 + variance * diagonal.mean);
  if (isi * above_noise < tolerance) {
    std::swap(solution_, direction_);
    return {diagonal.gain, sums.imag() / count, diagonal.mean, 0};
  }

  int steps = 0;
  double power = 0;
  while (true) {
    scale_later_frames(later_scale, direction_);
    for (const Input& beam : beams) {
      beam.channel.apply(direction_, 1, nullptr, window_);
      beam.channel.apply_adjoint(beam.whitener.apply(window_), beam.weights, product_,
                                 &beam != &beams[0]);
    }
    scale_later_frames(1 / later_scale, direction_);
    scale_later_frames(later_scale, product_);
    const double curvature =
        HWY_DYNAMIC_DISPATCH(inner_product)(direction_, product_, mask, by_run);
    const float alpha = sums.real() / (sums.imag() + variance * std::max(curvature, 0.0) + kTiny);
    power = HWY_DYNAMIC_DISPATCH(advance)(direction_, alpha, steps++ == 0, mask, by_run, solution_);
    const double left = HWY_DYNAMIC_DISPATCH(descend)(direction_, product_, alpha, variance, mask,
                                                      by_run, gradient_);
    const float beta = left / (sums.real() + kTiny);
    sums = HWY_DYNAMIC_DISPATCH(next_direction)(gradient_, mask, by_run, beta, direction_);
    // The last direction comes free, and its step is taken to be like the one before.
    power = first_frame_energy(solution_, power);
    const double move = alpha * alpha * first_frame_energy(direction_, sums.imag()) * count /
                        (power * power + kTiny);
    // The slower it has gone, the more such steps are still to come.
    const bool clean = enough > 0 && pilots.noise(solution_, alpha, direction_) < enough;
    if (!clean && move * steps > tolerance && steps < kMostSteps) continue;
    power = HWY_DYNAMIC_DISPATCH(advance)(direction_, alpha, false, mask, by_run, solution_);
    power = first_frame_energy(solution_, power);
    // An MMSE estimate is orthogonal to its error, so its gain is its power.
    return {power / count + kTiny, power / count, diagonal.mean, steps};
  }
}

}  // namespace otfsod
#endif
