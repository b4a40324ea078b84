#include "bindings/binding.h"
#include "receive/demodulator.h"
#include "receive/matched_filter.h"
#include "receive/training_search.h"

namespace otfsod {
namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;
using Samples = const Array<cfloat>&;

void bind_search(py::module_& module) {
  using Sighting = TrainingSearch::Sighting;
  py::class_<Sighting>(module, "Sighting")
      .def_readonly("training", &Sighting::training)
      .def_readonly("lag", &Sighting::lag)
      .def_readonly("frequency", &Sighting::frequency);
  py::class_<TrainingSearch>(module, "TrainingSearch")
      .def(py::init<int, int, int, double>())
      .def("add_training",
           [](TrainingSearch& search, Samples period, int tone) {
             require_size(period, search.rows(), "the period");
             if (tone < 0 || tone >= search.rows()) throw std::invalid_argument("no such tone");
             search.add_training(period.data(), tone);
           })
      .def(
          "look",
          [](TrainingSearch& search, Samples window) {
            require_size(window, size_t(search.block_samples()) * search.window_blocks(),
                         "the window");
            return search.look(window.data());
          },
          Unlocked())
      .def(
          "locate",
          [](TrainingSearch& search, const Sighting& sighting, Samples samples, int frame_blocks,
             double max_drift) {
            const int blocks = 2 * frame_blocks + search.window_blocks();
            require_size(samples, size_t(search.block_samples()) * blocks, "the samples");
            const auto [start, drift] = search.locate(sighting, samples.data(), blocks,
                                                      frame_blocks, frame_blocks, max_drift);
            return std::pair(start, drift);
          },
          Unlocked());
}

void bind_filter(py::module_& module) {
  module.def(
      "copy_finite",
      [](Samples samples, py::array_t<cfloat, py::array::c_style>& out) {
        if (out.size() != samples.size()) throw std::invalid_argument("the sizes differ");
        copy_finite(samples.data(), samples.size(), out.mutable_data());
      },
      py::arg("samples"), py::arg("out").noconvert(), Unlocked());
  py::class_<Correction>(module, "Correction")
      .def(py::init([](Samples samples) {
        py::gil_scoped_release release;
        return Correction::measure(samples.data(), samples.size());
      }))
      .def_readonly("dc", &Correction::dc)
      .def_readonly("image", &Correction::image)
      .def_readonly("scale", &Correction::scale);
  py::class_<MatchedFilter>(module, "MatchedFilter")
      .def(py::init<int>())
      .def_property_readonly("margin", &MatchedFilter::margin)
      .def("extract",
           [](MatchedFilter& filter, Samples samples, double position, double step, double cycles,
              double frequency, const Correction& correction, size_t count) {
             Array<cfloat> symbols(count);
             {
               py::gil_scoped_release release;
               filter.extract(samples.data(), samples.size(), {position, step, cycles, frequency},
                              correction, symbols.mutable_data(), count);
             }
             return symbols;
           });
}

const cfloat* frame_of(const Demodulator& demodulator, Samples frame) {
  require_size(frame, demodulator.detector().shape().samples(), "the frame");
  return frame.data();
}

void bind_demodulator(py::module_& module) {
  py::class_<Demodulator>(module, "Demodulator")
      .def(py::init([](int rows, int blocks, int zero_pad) {
        return new Demodulator({rows, blocks, zero_pad});
      }))
      .def(
          "estimate_coarsely",
          [](Demodulator& d, Samples frame, Samples period, double max_doppler, double ambiguity) {
            require_size(period, d.detector().shape().rows, "the period");
            d.estimate_coarsely(frame_of(d, frame), period.data(), max_doppler, ambiguity);
          },
          Unlocked())
      .def(
          "train",
          [](Demodulator& d, Samples frame, double delay, double doppler, double drift) {
            d.train(frame_of(d, frame), {delay, doppler, 1, 0, drift});
          },
          Unlocked())
      .def(
          "load", [](Demodulator& d, Samples frame) { d.load(frame_of(d, frame)); }, Unlocked())
      .def("detect", &Demodulator::detect, Unlocked())
      .def(
          "detect_given", [](Demodulator& d, Samples sent) { d.detect_given(frame_of(d, sent)); },
          Unlocked())
      .def("llrs",
           [](const Demodulator& d) {
             const Detector& detector = d.detector();
             Array<float> llrs(
                 {detector.shape().data_rows(), detector.shape().blocks, detector.bits()});
             {
               py::gil_scoped_release release;
               detector.write_llrs(llrs.mutable_data());
             }
             return llrs;
           })
      .def(
          "update_from_pilots",
          [](Demodulator& d, Samples pilots) { d.update_from_pilots(frame_of(d, pilots)); },
          Unlocked())
      .def(
          "error_power",
          [](Demodulator& d, Samples sent) { return d.error_power(frame_of(d, sent)); }, Unlocked())
      .def(
          "track", [](Demodulator& d, Samples sent) { return d.track(frame_of(d, sent)); },
          Unlocked())
      .def("symbols",
           [](const Demodulator& d) {
             Array<cfloat> symbols({d.detector().shape().data_rows(), d.detector().shape().blocks});
             d.detector().copy_symbols(symbols.mutable_data());
             return symbols;
           })
      .def("paths", [](const Demodulator& d) { return tuples_from(d.paths()); })
      .def_property_readonly("training_noise", &Demodulator::training_noise);
}

const Binding kSearch(bind_search), kFilter(bind_filter), kDemodulator(bind_demodulator);

}  // namespace
}  // namespace otfsod
