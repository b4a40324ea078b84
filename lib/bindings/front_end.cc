#include "front_end/front_end.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

using front_end::FrontEnd;

const Binding kFrontEndBinding([](py::module_& module) {
  py::class_<FrontEnd>(module, "FrontEnd")
      .def(py::init([](int delay_bins, int doppler_bins, int samples_per_symbol, double max_offset,
                       int cosine_tone, int verdict_blocks) {
        if (delay_bins < 64 || doppler_bins < 1 || samples_per_symbol < 1 ||
            int64_t{delay_bins} * samples_per_symbol > 1 << 26 || !(max_offset >= 0) ||
            cosine_tone < 0 || 2 * cosine_tone > delay_bins || verdict_blocks < 1) {
          throw std::invalid_argument("the front end cannot work with these sizes");
        }
        return std::make_unique<FrontEnd>(front_end::Layout{
            delay_bins, doppler_bins, samples_per_symbol, max_offset, cosine_tone, verdict_blocks});
      }))
      .def_property_readonly("held", &FrontEnd::held)
      .def(
          "process",
          [](FrontEnd& front_end, const Array<cfloat>& samples, Output<cfloat>& out) {
            if (out.size() < front_end.held() + samples.size()) {
              throw std::invalid_argument("there is too little room for the output");
            }
            return front_end.process(samples.data(), samples.size(), out.mutable_data());
          },
          py::arg(), py::arg().noconvert(), py::call_guard<py::gil_scoped_release>())
      .def("flush",
           [](FrontEnd& front_end) {
             Array<cfloat> out(front_end.held());
             cfloat* data = out.mutable_data();
             {
               py::gil_scoped_release release;
               front_end.flush(data);
             }
             return out;
           })
      .def("removed", [](const FrontEnd& front_end, int64_t start, int64_t end) {
        py::list found;
        for (const auto& removal : front_end.log().between(start, end)) {
          found.append(py::make_tuple(int(removal.kind), removal.frequency(), removal.bandwidth(),
                                      removal.energy, removal.samples));
        }
        return found;
      });
});

}  // namespace
}  // namespace otfsod
