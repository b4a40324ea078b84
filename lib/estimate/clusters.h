// Paths that share a Doppler: the echoes of a room, or the scatterers that make a tap fade.
#pragma once

#include "estimate/channel_model.h"

namespace otfsod {

// In bins. Fast fading makes a cluster wider.
inline double cluster_radius(const ChannelModel& model) {
  return model.terms < kMostTerms ? 0.7 : 2;
}

struct Cluster {
  int leader = -1;  // its strongest path
  int size = 0;

  // Two satellites may meet in Doppler by chance, but three paths that do move as one.
  bool rigid() const { return size > 2; }
};

inline Cluster cluster_around(const PathModel& path, const ChannelModel& model) {
  Cluster cluster;
  double greatest = -1;
  for (size_t p = 0; p < model.paths.size(); ++p) {
    if (std::abs(model.paths[p][kDoppler] - path[kDoppler]) > cluster_radius(model)) continue;
    ++cluster.size;
    const double power = model.paths[p].moments(model.terms).power;
    if (power <= greatest) continue;
    greatest = power;
    cluster.leader = p;
  }
  return cluster;
}

}  // namespace otfsod
