#include "coding/affine_search.h"

#include <algorithm>
#include <vector>

namespace otfsod {

std::pair<uint32_t, float> most_likely_number(const float* llrs, const uint32_t* masks,
                                              size_t count, uint32_t last) {
  size_t size = 2;
  while (size <= last) size *= 2;
  thread_local std::vector<float> room;
  room.assign(2 * size, 0);
  float *sums = room.data(), *next = sums + size;
  for (size_t i = 0; i < count; ++i) sums[masks[i] & (size - 1)] += llrs[i];
  // Every stage has the same long loop, which the compiler vectorises.
  for (size_t stage = 1; stage < size; stage *= 2, std::swap(sums, next)) {
    for (size_t i = 0; i < size / 2; ++i) {
      const float even = sums[2 * i], odd = sums[2 * i + 1];
      next[i] = even + odd;
      next[i + size / 2] = even - odd;
    }
  }
  const float* best = std::max_element(sums + 1, sums + last + 1);
  return {uint32_t(best - sums), *best};
}

}  // namespace otfsod
