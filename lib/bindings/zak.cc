#include "waveform/zak.h"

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

const Binding kBinding([](py::module_& module) {
  py::class_<Zak>(module, "Zak")
      .def(py::init<int, int>())
      .def("forward",
           [](Zak& z, const Array<cfloat>& in) { return transform(z, &Zak::forward, in); })
      .def("inverse",
           [](Zak& z, const Array<cfloat>& in) { return transform(z, &Zak::inverse, in); });
});

}  // namespace
}  // namespace otfsod
