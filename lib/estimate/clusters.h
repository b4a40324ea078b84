// Paths that share a Doppler: the echoes of a room.
#pragma once

#include "estimate/channel_model.h"

namespace otfsod {

constexpr double kClusterRadius = 0.7;  // in bins

// A path this near another, in bins and in samples, may be only the other's error.
constexpr double kNeighbourReach = 3;

inline bool has_neighbour(const PathModel& path, const ChannelModel& model) {
  return std::any_of(model.paths.begin(), model.paths.end(), [&](const PathModel& other) {
    return std::hypot(other[kDoppler] - path[kDoppler], other[kDelay] - path[kDelay]) <
           kNeighbourReach;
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
    if (std::abs(model.paths[p][kDoppler] - path[kDoppler]) > kClusterRadius) continue;
    ++cluster.size;
    const double power = model.paths[p].power();
    if (power <= greatest) continue;
    greatest = power;
    cluster.leader = p;
  }
  return cluster;
}

}  // namespace otfsod
