#include "bindings/binding.h"
#include "estimate/gain_fit.h"
#include "estimate/tone_search.h"

namespace otfsod {
namespace {

py::list find_tones(ToneSearch& search, const Array<cfloat>& samples,
                    const std::vector<int>& zeroed_rows, int first, int end, double threshold) {
  require_size(samples, search.frame_samples(), "the frame");
  const std::vector<ToneSearch::Tone>* tones;
  {
    py::gil_scoped_release release;
    tones = &search.find(samples.data(), zeroed_rows, first, end, threshold);
  }
  py::list result;
  for (const auto& tone : *tones) result.append(py::make_tuple(tone.bin, tone.magnitude));
  return result;
}

py::list fit_gains(GainFit& fit, const Array<cfloat>& received, const Array<cfloat>& sent,
                   const py::iterable& given) {
  require_size(sent, received.size(), "the sent frame");
  std::vector<Path> paths = paths_from(given);
  {
    py::gil_scoped_release release;
    fit.solve(received.data(), sent.data(), int(received.size()), paths);
  }
  return tuples_from(paths);
}

const Binding kTwoStageBinding([](py::module_& module) {
  py::class_<ToneSearch>(module, "ToneSearch").def(py::init<int, int>()).def("find", find_tones);
  py::class_<GainFit>(module, "GainFit").def(py::init<int>()).def("solve", fit_gains);
});

}  // namespace
}  // namespace otfsod
