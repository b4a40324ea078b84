#include "receive/array.h"

#include "bindings/binding.h"
#include "receive/doppler_spectrum.h"

namespace otfsod {
namespace {

using StreamArrays = const std::vector<Array<cfloat>>&;

Streams streams_of(StreamArrays arrays, size_t count) {
  Streams streams;
  for (Samples array : arrays) {
    require_size(array, count, "a stream");
    streams.push_back(array.data());
  }
  return streams;
}

void bind_array(py::module_& module) {
  module.def("covariance", [](StreamArrays arrays) {
    const size_t count = arrays.at(0).size();
    const Streams streams = streams_of(arrays, count);
    Array<cdouble> matrix({streams.size(), streams.size()});
    cdouble* out = matrix.mutable_data();
    {
      py::gil_scoped_release release;
      covariance(streams, count, out);
    }
    return matrix;
  });
  module.def("whitener", [](const Array<cdouble>& matrix) {
    const py::ssize_t n = matrix.ndim() ? matrix.shape(0) : 0;
    require_size(matrix, n * n, "the covariance");
    std::vector<cdouble> weights(n * n);
    return Array<cdouble>({py::ssize_t(whitener(matrix.data(), n, weights.data())), n},
                          weights.data());
  });
  module.def(
      "combine",
      [](StreamArrays arrays, Samples weights, Output<cfloat>& out) {
        require_size(weights, arrays.size(), "the weights");
        combine(streams_of(arrays, out.size()), weights.data(), out.size(), out.mutable_data());
      },
      py::arg(), py::arg(), py::arg().noconvert(), Unlocked());

  using D = DopplerSpectrum;
  py::class_<D>(module, "DopplerColumns")
      .def(py::init<int, int>())
      .def("energies",
           [](D& spectrum, Samples window) {
             require_size(window, size_t(spectrum.length()) * spectrum.blocks(), "the window");
             std::vector<float> energies(2 * spectrum.blocks());
             {
               py::gil_scoped_release release;
               spectrum.measure(window.data(), energies.data(), &energies[spectrum.blocks()]);
             }
             return Array<float>(spectrum.blocks(), energies.data());
           })
      .def("column", [](const D& spectrum, Samples window, int column) {
        require_size(window, size_t(spectrum.length()) * spectrum.blocks(), "the window");
        Array<cfloat> samples(spectrum.length());
        spectrum.column(window.data(), column, samples.mutable_data());
        return samples;
      });
}

const Binding kArrayBinding(bind_array);

}  // namespace
}  // namespace otfsod
