#include "common/fft.h"

#include <mutex>
#include <stdexcept>

namespace otfsod {

Fft::Fft(int size, Direction direction, int count) : plan_(nullptr, fftwf_destroy_plan) {
  // FFTW's planner is not thread-safe, and GNU Radio plans in this process too, so a lock of our
  // own would not be enough.
  static std::once_flag once;
  std::call_once(once, [] {
    // We use no threads, but after a first plan without them GNU Radio cannot read its wisdom.
    fftwf_init_threads();
    fftwf_make_planner_thread_safe();
  });

  // A measured plan would round differently from one process to the next.
  Buffer<cfloat> in(size_t(size) * count), out(in.size());
  plan_.reset(fftwf_plan_many_dft(1, &size, count, reinterpret_cast<fftwf_complex*>(in.data()),
                                  nullptr, 1, size, reinterpret_cast<fftwf_complex*>(out.data()),
                                  nullptr, 1, size, direction, FFTW_ESTIMATE));
  if (!plan_) throw std::runtime_error("FFTW could not plan a transform");
}

}  // namespace otfsod
