// Paths that share a Doppler: the echoes of a room, or the scatterers that make a tap fade.
#pragma once

#include "estimate/channel_model.h"

namespace otfsod {

// In bins. Fast fading makes a cluster wider.
inline double cluster_radius(const ChannelModel& model) {
  return model.terms < kMostTerms ? 0.7 : 2;
}

// A new path this near another, in bins and in samples, may be only the other's fading.
constexpr double kFadingReach = 3;

inline bool has_neighbour(const PathModel& path, const ChannelModel& model) {
  return std::any_of(model.paths.begin(), model.paths.end(), [&](const PathModel& other) {
    return std::hypot(other[kDoppler] - path[kDoppler], other[kDelay] - path[kDelay]) <
           kFadingReach;
  });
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

// A fading path's own motion is only that of the moment. This gives each its cluster's, which
// lasts, and envelopes of `terms` terms.
ChannelModel centred(const ChannelModel& model, int terms);

}  // namespace otfsod
