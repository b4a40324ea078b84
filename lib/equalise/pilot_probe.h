#pragma once

#include "common/trajectory.h"
#include "equalise/planes.h"

namespace otfsod {

// What the pilot rows say of an equalised frame while it is still in time: how clean it is, and
// what a common phase has done along it. Whole rows are known, so their time samples are too.
class PilotProbe {
 public:
  // From the MN samples of a frame with nothing but pilots.
  void set_pilots(const cfloat* samples, const FrameShape& shape);

  // Whether there are enough of them to say anything.
  bool usable() const { return !sums_.empty(); }

  // The noise in a + share * b, for a signal of unit power and whatever its phase does.
  double noise(const Planes& a, float share, const Planes& b);

  // Takes the common phase off the MN samples of a frame.
  void remove_phase(cfloat* samples);

  // For samples that are yet to be weighed block by block: takes the common phase and gain off the
  // weights, and returns the noise.
  double calibrate(const cfloat* samples, cfloat* weights);

 private:
  struct Pilot {
    int sample, block, span;
    cfloat value;
  };

  cfloat turn_back(int block) const;

  FrameShape shape_{};
  std::vector<Pilot> pilots_;
  std::vector<cfloat> sums_;  // by span
};

}  // namespace otfsod
