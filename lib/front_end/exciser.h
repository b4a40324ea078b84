#pragma once

#include "front_end/removal_log.h"
#include "front_end/spectrum.h"

namespace otfsod::front_end {

// Frequency-domain excision, by overlap and add: it takes out the bins of narrow signals in the
// band, and of strong ones outside it. Each spectrum is judged by itself, so it follows signals
// that start, stop, drift or hop.
class Exciser {
 public:
  Exciser(const Layout& layout, Spectrum& spectrum);

  // Chooses the bins of the latest spectrum to take out, and says whether there are any.
  bool choose();
  // For a spectrum that is silent.
  void choose_nothing() { runs_.clear(); }

  // What to subtract from the first half of the spectrum's samples; null if nothing. It is
  // complete only if this was also called for the spectrum a hop before.
  const cfloat* interference();

  // Enters the chosen bins for the hop that begins at sample `start`.
  void report(int64_t start, RemovalLog& log) const;

 private:
  bool was_chosen(int bin) const;
  bool is_narrow_signal(int bin, float floor);
  void add_run(Bins seed);

  Spectrum& spectrum_;
  const int hop_;
  std::vector<Bins> runs_, earlier_runs_;
  Buffer<cfloat> latest_, earlier_;
  bool has_latest_ = false;
};

}  // namespace otfsod::front_end
