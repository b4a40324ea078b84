#include "bindings/binding.h"
#include "channel/burst_finder.h"
#include "channel/radio_faults.h"
#include "channel/multipath.h"

namespace otfsod {
namespace {

// Written in place, so it must not be converted.
void bind_multipath(py::module_& module) {
  py::class_<Multipath>(module, "Multipath")
      .def(py::init([](const py::iterable& paths, double frame_symbols, double samples_per_symbol,
                       double offset, double step) {
        return Multipath(paths_from(paths), {frame_symbols, samples_per_symbol, offset, step});
      }))
      .def(
          "add",
          [](const Multipath& multipath, const Array<cfloat>& in, int64_t in_first,
             Output<cfloat>& out, int64_t out_first) {
            const Multipath::Input input{in.data(), in_first, in.size()};
            cfloat* sum = out.mutable_data();
            const int64_t count = out.size();
            py::gil_scoped_release release;
            multipath.add(input, out_first, count, sum);
          },
          py::arg("input"), py::arg("input_first"), py::arg("out").noconvert(),
          py::arg("out_first"));
}

void bind_radio_faults(py::module_& module) {
  py::class_<RadioFaults>(module, "RadioFaults")
      .def(py::init<>())
      .def(
          "configure",
          [](RadioFaults& faults, uint64_t seed, double frequency, double frequency_rate,
             float phase_step, float noise_deviation, cfloat image, cfloat dc, int bits,
             float full_scale) {
            faults.settings = {seed,  frequency, frequency_rate, phase_step, noise_deviation,
                               image, dc,        bits,           full_scale};
          },
          py::arg("seed"), py::arg("frequency"), py::arg("frequency_rate"), py::arg("phase_step"),
          py::arg("noise_deviation"), py::arg("image"), py::arg("dc"), py::arg("bits"),
          py::arg("full_scale"))
      .def(
          "process",
          [](RadioFaults& faults, Output<cfloat>& samples) {
            cfloat* data = samples.mutable_data();
            const int64_t count = samples.size();
            py::gil_scoped_release release;
            faults.process(data, count);
          },
          py::arg("samples").noconvert());
}

void bind_burst_finder(py::module_& module) {
  py::class_<BurstFinder>(module, "BurstFinder")
      .def(py::init([](int64_t gap) {
        if (gap < 1) throw std::invalid_argument("the gap must be at least one sample");
        return BurstFinder(gap);
      }))
      .def("find", [](BurstFinder& finder, const Array<cfloat>& in) {
        const int64_t count = in.size();
        py::gil_scoped_release release;
        return finder.find(in.data(), count);
      });
}

const Binding kChannelBinding([](py::module_& module) {
  bind_multipath(module);
  bind_radio_faults(module);
  bind_burst_finder(module);
});

}  // namespace
}  // namespace otfsod
