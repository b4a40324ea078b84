#include "estimate/column_search.h"

#include <algorithm>
#include <numeric>

#include "common/vector_ops.h"

namespace otfsod {

ColumnSearch::ColumnSearch(const FrameShape& shape)
    : shape_(shape),
      zak_(shape.rows, shape.blocks),
      across_delay_(shape.rows, Fft::kForward),
      frame_(shape.samples()),
      grid_(shape.samples()),
      conjugate_periods_(2 * shape.rows),
      column_(shape.rows),
      product_(shape.rows),
      aliases_(shape.rows),
      energies_(shape.blocks),
      order_(shape.blocks) {}

void ColumnSearch::expect(const cfloat* period, double max_doppler) {
  max_doppler_ = max_doppler;
  period_energy_ = energy_of(period, shape_.rows);
  for (int m = 0; m < shape_.rows; ++m) {
    conjugate_periods_[m] = conjugate_periods_[shape_.rows + m] = std::conj(period[m]);
  }
}

const std::vector<int>& ColumnSearch::transform() {
  zak_.forward(frame_.data(), grid_.data());
  column_energies(grid_.data(), shape_.rows, shape_.blocks, energies_.data());
  std::iota(order_.begin(), order_.end(), 0);
  std::sort(order_.begin(), order_.end(),
            [&](int a, int b) { return energies_[a] > energies_[b]; });
  return order_;
}

ColumnSearch::Peak ColumnSearch::search(int column, int first_delay, int last_delay) {
  const int rows = shape_.rows, blocks = shape_.blocks;
  const cdouble step = phasor(-double(column) / shape_.samples());
  cdouble rotation = 1;
  for (int m = 0; m < rows; ++m, rotation *= step) {
    column_[m] = grid_[size_t(m) * blocks + column] * cfloat(rotation);
  }
  // Bin a of the transform is Doppler column + a N; the negative ones are at its end.
  const int ahead = std::clamp<int>(std::ceil((max_doppler_ - column) / blocks), 0, rows);
  const int behind =
      std::clamp<int>(std::ceil((max_doppler_ + column) / blocks) - 1, 0, rows - ahead);
  Peak best;
  for (int delay = first_delay; delay <= last_delay; ++delay) {
    const int shift = (rows - delay % rows) % rows;
    multiply(column_.data(), &conjugate_periods_[shift], rows, product_.data());
    across_delay_(product_.data(), aliases_.data());
    for (const auto& [first, count] : {std::pair{0, ahead}, {-behind, behind}}) {
      const Strongest peak = strongest(&aliases_[(first + rows) % rows], count);
      const double energy = peak.power / period_energy_;
      if (energy > best.energy) best = {delay, column + (first + peak.index) * blocks, energy};
    }
  }
  return best;
}

}  // namespace otfsod
