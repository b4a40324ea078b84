#include "waveform/zak.h"

#include <chrono>

#include "bindings/binding.h"

namespace otfsod {
namespace {

Array<cfloat> transform(Zak& zak, void (Zak::*direction)(const cfloat*, cfloat*),
                        const Array<cfloat>& in) {
  require_size(in, size_t(zak.delay_bins()) * zak.doppler_bins(), "the frame");
  Array<cfloat> out(in.size());
  cfloat* result = out.mutable_data();
  {
    py::gil_scoped_release release;
    (zak.*direction)(in.data(), result);
  }
  return out;
}

// The floor for a DZT: FFTW's best plan, with no transpose, scaling or call from Python.
double time_bare_transforms(int rows, int blocks, int repeats) {
  if (rows < 1 || blocks < 1 || repeats < 1) throw std::invalid_argument("sizes must be positive");
  const Fft warm_up(1, Fft::kForward);  // makes the planner safe
  Buffer<cfloat> in(size_t(rows) * blocks), out(in.size());
  const std::unique_ptr<fftwf_plan_s, decltype(&fftwf_destroy_plan)> plan(
      fftwf_plan_many_dft(1, &blocks, rows, reinterpret_cast<fftwf_complex*>(in.data()), nullptr, 1,
                          blocks, reinterpret_cast<fftwf_complex*>(out.data()), nullptr, 1, blocks,
                          FFTW_FORWARD, FFTW_MEASURE),
      fftwf_destroy_plan);
  fftwf_forget_wisdom();  // or the kernels would be planned differently from now on
  const auto start = std::chrono::steady_clock::now();
  for (int i = 0; i < repeats; ++i) fftwf_execute(plan.get());
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() / repeats;
}

const Binding kZakBinding([](py::module_& module) {
  module.def("time_bare_transforms", &time_bare_transforms);
  py::class_<Zak>(module, "Zak")
      .def(py::init<int, int>())
      .def("forward",
           [](Zak& z, const Array<cfloat>& in) { return transform(z, &Zak::forward, in); })
      .def("inverse",
           [](Zak& z, const Array<cfloat>& in) { return transform(z, &Zak::inverse, in); });
});

}  // namespace
}  // namespace otfsod
