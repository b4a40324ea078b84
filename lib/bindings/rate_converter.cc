#include "io/rate_converter.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

Array<cfloat> process(RateConverter& converter, const Array<cfloat>& in) {
  Array<cfloat> out(converter.outputs_for(in.size()));
  cfloat* result = out.mutable_data();
  {
    py::gil_scoped_release release;
    converter.process(in.data(), in.size(), result);
  }
  return out;
}

const Binding kRateConverterBinding([](py::module_& module) {
  py::class_<RateConverter>(module, "RateConverter")
      .def(py::init<double, double>())
      .def_property_readonly("reach", &RateConverter::reach)
      .def("process", process)
      .def("reset", &RateConverter::reset);
});

}  // namespace
}  // namespace otfsod
