#pragma once

#include "common/fft.h"
#include "estimate/match.h"

namespace otfsod {

// Finds the whole-numbered path that best explains a column of a training frame's DZT. A path of
// Doppler k lies in column k mod N, as the period delayed and turned by the whole of k.
class ColumnSearch {
 public:
  struct Peak {
    int delay = 0, doppler = 0;
    double energy = 0;  // that the path would explain
  };

  explicit ColumnSearch(const FrameShape& shape);

  // Dopplers are searched up to, but not including, `max_doppler`.
  void expect(const cfloat* period, double max_doppler);

  // Takes a frame of one row a block, which must last through the searches. Returns the columns,
  // the strongest first.
  const std::vector<int>& rank_columns(const SplitRows& frame);
  double column_energy(int column) const { return energies_[column]; }

  Peak search(int column, int first_delay, int last_delay);

 private:
  FrameShape shape_;
  double max_doppler_ = 0, period_energy_ = 0;
  const SplitRows* frame_ = nullptr;
  Fft across_delay_;
  Buffer<cfloat> turns_, conjugate_periods_, column_, product_, aliases_;
  Buffer<float> scratch_, energies_;
  std::vector<int> order_;
};

}  // namespace otfsod
