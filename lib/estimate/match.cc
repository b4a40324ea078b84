#include "estimate/match.h"

#include "common/vector_ops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "estimate/match.cc"
#include <hwy/foreach_target.h>

#include "estimate/match-inl.h"

HWY_BEFORE_NAMESPACE();
namespace otfsod::HWY_NAMESPACE {

void add_gram(const SplitRows& rows, float scale, cfloat* gram) {
  const int count = rows.rows;
  for (int j = 0; j < count; ++j) {
    for (int i = 0; i <= j; i += 2) {
      cfloat products[2];
      two_products(rows.row(i), rows.row(std::min(i + 1, j)), rows.row(j), rows.width, products[0],
                   products[1]);
      for (int k = i; k <= std::min(i + 1, j); ++k) {
        gram[j * count + k] = std::conj(gram[k * count + j] += scale * products[k - i]);
      }
    }
  }
}

}  // namespace otfsod::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace otfsod {

HWY_EXPORT(add_gram);

void add_inner_products(const SplitRows& rows, float scale, std::vector<cfloat>& gram) {
  gram.resize(size_t(rows.rows) * rows.rows);
  HWY_DYNAMIC_DISPATCH(add_gram)(rows, scale, gram.data());
}

Match::Match(const FrameShape& shape, int reach)
    : block_powers(shape.blocks, 1), shape(shape), reach(reach) {
  taps.set_zero(kFractions + 1, 2 * reach);
  for (int i = 0; i <= kFractions; ++i) {
    float* row = taps.row(i);
    raised_cosine_taps(reach - double(i) / kFractions, 2 * reach, row, row + taps.width);
  }
}

void Match::leave_out(int head_count, int tail_count) {
  head = std::clamp(head_count, 0, shape.samples() * 3 / 4);
  tail = std::clamp(tail_count, 0, (shape.samples() - head) * 3 / 4);
  observed_count = shape.samples() - head - tail;
}

void Match::prepare(const std::vector<Trajectory>& trajectories, int length) {
  const int count = trajectories.size();
  correlations.set_zero(2 * count, shape.blocks);
  phasors.resize(count, length);
  for (int p = 0; p < count; ++p) {
    float *re = phasors.row(p), *im = re + phasors.width;
    tabulate_tone(1, trajectories[p].doppler / shape.samples(), length, re, im);
    for (int m = length; m < phasors.width; ++m) re[m] = im[m] = 0;
  }
}

}  // namespace otfsod
#endif
