#pragma once

#include "detect/rake.h"

namespace otfsod {

// What a rake's channel does to its combined rows: the diagonal of H'H, and the power beside it.
struct Coupling {
  static constexpr float kStrongIsi = 0.22f;  // two equal paths give 0.25

  void measure(const Rake& rake);

  const float* power(int m) const { return &row_power[size_t(m) * power_stride]; }
  float mean_power(int m) const { return mean_powers[power_stride ? m : 0]; }

  // The summed tap power of each data row and block. The stride is 0 where rows are all alike.
  Buffer<float> row_power, mean_powers;
  int power_stride = 0;

  // isi_power[reach + d] is the mean power with which row m + d appears in combined row m.
  Buffer<float> isi_power;
  int reach = 0;
  float total_isi = 0, peak_isi = 0;

  // The variance of the tap power along a row, which mixes the row's own symbols.
  float self_isi = 0;

  Buffer<float> scratch;
  std::vector<int> taps_at_offset;
  std::vector<std::pair<int, int>> beats;  // pairs of fingers
};

}  // namespace otfsod
