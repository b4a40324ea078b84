#include "waveform/pulse_shaper.h"

#include <algorithm>

#include "bindings/binding.h"

namespace otfsod {
namespace {

Array<cfloat> shape(const PulseShaper& shaper, const Array<cfloat>& symbols, uint32_t zeros_after) {
  const size_t count = symbols.size(), length = shaper.samples_for(count);
  Array<cfloat> samples(length + zeros_after);
  cfloat* result = samples.mutable_data();
  {
    py::gil_scoped_release release;
    shaper.shape(symbols.data(), count, result);
    std::fill_n(result + length, zeros_after, 0);
  }
  return samples;
}

const Binding kPulseShaperBinding([](py::module_& module) {
  py::class_<PulseShaper>(module, "PulseShaper")
      .def(py::init<int, float>())
      .def_readonly_static("reach", &PulseShaper::kReach)
      .def("shape", &shape);
});

}  // namespace
}  // namespace otfsod
