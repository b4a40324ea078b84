// Sample types and aligned storage shared by every kernel.
#pragma once

#include <complex>
#include <cstddef>
#include <new>
#include <vector>

namespace otfsod {

using cfloat = std::complex<float>;
using cdouble = std::complex<double>;

constexpr double kPi = 3.14159265358979323846;

// The widest vector that a kernel uses, in floats. Padded rows are a multiple of this.
constexpr int kMaxLanes = 16;

constexpr int padded(int count) { return (count + kMaxLanes - 1) / kMaxLanes * kMaxLanes; }

// Whether common/column_energies-inl.h can take this many blocks.
constexpr bool suits_transform_across(int blocks) {
  return blocks >= 8 && !(blocks & (blocks - 1));
}

// exp(2 pi j cycles)
inline cdouble phasor(double cycles) { return std::polar(1.0, 2 * kPi * cycles); }

template <class T>
struct AlignedAllocator {
  using value_type = T;
  static constexpr std::align_val_t kAlignment{64};

  AlignedAllocator() = default;
  template <class U>
  AlignedAllocator(const AlignedAllocator<U>&) {}

  T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kAlignment)); }
  void deallocate(T* p, size_t) { ::operator delete(p, kAlignment); }
  bool operator==(const AlignedAllocator&) const { return true; }
  bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, AlignedAllocator<T>>;

}  // namespace otfsod
