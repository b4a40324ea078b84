#include "bindings/binding.h"
#include "detect/detector.h"

namespace otfsod {
namespace {

py::tuple detect(Detector& detector, const Array<cfloat>& received,
                 const std::optional<Array<cfloat>>& period, const py::iterable& given,
                 double noise_var, bool soft, int bits, int max_passes) {
  const FrameShape& shape = detector.shape();
  require_size(received, shape.samples(), "the frame");
  if (period) require_size(*period, shape.rows, "the period");
  const std::vector<Path> paths = paths_from(given);
  detector.set_constellation(bits, {});
  Array<cfloat> symbols({shape.data_rows(), shape.blocks});
  Array<float> llrs(symbols.size() * bits);
  int passes = 0;
  {
    py::gil_scoped_release release;
    std::vector<Trajectory> trajectories(paths.size());
    for (size_t p = 0; p < paths.size(); ++p) trajectories[p].follow(paths[p], shape);
    passes =
        detector.detect(received.data(), period ? period->data() : nullptr, trajectories, noise_var,
                        soft ? Detector::Method::kSoft : Detector::Method::kMrc, max_passes);
    detector.copy_symbols(symbols.mutable_data());
    detector.write_llrs(llrs.mutable_data());
  }
  return py::make_tuple(symbols, llrs, passes);
}

const Binding kDetectBinding([](py::module_& module) {
  py::class_<Detector>(module, "Detector")
      .def(py::init([](int rows, int blocks, int zero_pad) {
        return new Detector({rows, blocks, zero_pad});
      }))
      .def("detect", &detect);
});

}  // namespace
}  // namespace otfsod
