#include "bindings/binding.h"
#include "common/vector_ops.h"
#include "receive/block_correlator.h"
#include "receive/common_gain.h"
#include "receive/gain_smoothing.h"
#include "receive/matched_filter.h"
#include "receive/preamble_search.h"

namespace otfsod {
namespace {

template <class T>
Array<T> array_of(const std::vector<T>& values) {
  return Array<T>(values.size(), values.data());
}

void bind_search(py::module_& module) {
  py::class_<Preamble>(module, "Preamble")
      .def(py::init([](Samples period, int samples_per_symbol, int tone) {
        if (tone < 0 || tone >= period.size()) throw std::invalid_argument("no such tone");
        return new Preamble(period.data(), period.size(), samples_per_symbol, tone);
      }));
  py::class_<PreambleDetection>(module, "PreambleDetection")
      .def_readonly("preamble", &PreambleDetection::preamble)
      .def_readonly("lag", &PreambleDetection::lag)
      .def_readonly("frequency", &PreambleDetection::frequency);
  py::class_<PreambleSearch>(module, "PreambleSearch")
      .def(py::init<std::vector<const Preamble*>, int, int, double>(), py::keep_alive<1, 2>())
      .def(
          "detect",
          [](PreambleSearch& search, Samples window, double least_energy) {
            require_size(window, search.window_samples(), "the window");
            return search.detect(window.data(), least_energy);
          },
          Unlocked());
  module.def(
      "energy", [](Samples samples) { return energy_of(samples.data(), samples.size()); },
      Unlocked());
  module.def("row_products", [](Samples a, Samples b) {
    if (a.ndim() != 2 || b.ndim() != 2 || a.shape(1) != b.shape(1) || a.shape(0) > b.shape(0)) {
      throw std::invalid_argument("the shapes do not agree");
    }
    const py::ssize_t rows = a.shape(0), width = a.shape(1), shifts = b.shape(0) - rows + 1;
    Array<cfloat> products({shifts, rows});
    cfloat* out = products.mutable_data();
    {
      py::gil_scoped_release release;
      for (py::ssize_t n = 0; n < rows; ++n) {
        for (py::ssize_t s = 0; s < shifts; ++s) {
          out[s * rows + n] =
              inner_product(a.data() + n * width, b.data() + (n + s) * width, width);
        }
      }
    }
    return products;
  });
}

void require_match(const BlockCorrelator& correlator, const Preamble& preamble) {
  if (preamble.length != correlator.length()) {
    throw std::invalid_argument("the preamble is for another grid");
  }
}

void bind_correlator(py::module_& module) {
  py::class_<BlockCorrelator>(module, "BlockCorrelator")
      .def(py::init<int, int, int, int, double>())
      .def_property_readonly("margin", &BlockCorrelator::margin)
      .def("measure_at",
           [](BlockCorrelator& correlator, const Preamble& preamble, Samples samples, double start,
              double spacing, double frequency, int first, int end) {
             require_match(correlator, preamble);
             require_size(samples, correlator.samples(), "the samples");
             BlockGains blocks;
             {
               py::gil_scoped_release release;
               correlator.measure_at(preamble, samples.data(), {start, spacing, frequency}, first,
                                     end, blocks);
             }
             return py::make_tuple(array_of(blocks.gains), array_of(blocks.slopes));
           })
      .def("follow", [](BlockCorrelator& correlator, const Preamble& preamble, Samples samples,
                        double frequency) {
        require_match(correlator, preamble);
        require_size(samples, correlator.samples(), "the samples");
        BlockGains blocks;
        const BlockTiming timing = [&] {
          py::gil_scoped_release release;
          return correlator.follow(preamble, samples.data(), frequency, blocks);
        }();
        return py::make_tuple(timing.start, timing.spacing, timing.frequency,
                              array_of(blocks.gains), array_of(blocks.slopes),
                              array_of(blocks.noise), blocks.plain_start);
      });
  module.def(
      "cancel_blocks",
      [](const Preamble& preamble, double start, double spacing, double frequency, Samples gains,
         Samples slopes, Output<cfloat>& samples) {
        require_size(slopes, gains.size(), "the slopes");
        cancel_blocks(preamble, {start, spacing, frequency}, gains.data(), slopes.data(),
                      gains.size(), samples.mutable_data(), samples.size());
      },
      py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert(),
      Unlocked());
}

void bind_smoothing(py::module_& module) {
  using Reals = const Array<float>&;
  module.def("amplitude_variation", [](Samples gains, Reals noise, double leakage) {
    require_size(noise, gains.size(), "the noise");
    return amplitude_variation(gains.data(), noise.data(), gains.size(), leakage);
  });
  module.def("own_roughness", [](Samples gains, Reals noise, double own_share, double leakage) {
    require_size(noise, gains.size(), "the noise");
    return own_roughness(gains.data(), noise.data(), gains.size(), own_share, leakage);
  });
  module.def("smooth_gains", [](Samples values, int first, int count, float kept) {
    const py::ssize_t size = values.shape(values.ndim() - 1);
    if (first < 0 || count < 1 || first > size - count) {
      throw std::invalid_argument("the run lies outside the blocks");
    }
    Array<cfloat> out({values.size() / size, size});
    std::fill_n(out.mutable_data(), out.size(), cfloat());
    for (py::ssize_t at = first; at < values.size(); at += size) {
      smooth_gains(values.data() + at, count, kept, out.mutable_data() + at);
    }
    return out;
  });
}

void bind_filter(py::module_& module) {
  module.def(
      "copy_finite",
      [](Samples samples, Output<cfloat>& out) {
        if (out.size() != samples.size()) throw std::invalid_argument("the sizes differ");
        copy_finite(samples.data(), samples.size(), out.mutable_data());
      },
      py::arg("samples"), py::arg("out").noconvert(), Unlocked());
  module.def(
      "subtract_unless_blanked",
      [](Samples samples, Samples signal, Output<cfloat>& out) {
        require_size(samples, out.size(), "the samples");
        require_size(signal, out.size(), "the signal");
        subtract_unless_blanked(samples.data(), signal.data(), out.size(), out.mutable_data());
      },
      py::arg("samples"), py::arg("signal"), py::arg("out").noconvert(), Unlocked());
  py::class_<Correction>(module, "Correction")
      .def(py::init([](Samples samples) {
        py::gil_scoped_release release;
        return Correction::measure(samples.data(), samples.size());
      }))
      .def(py::init(
          [](cfloat dc, cfloat image, float scale) { return Correction{dc, image, scale}; }))
      .def_readonly("dc", &Correction::dc)
      .def_readonly("image", &Correction::image)
      .def_readonly("scale", &Correction::scale);
  module.def(
      "apply_gain",
      [](Samples samples, const Array<double>& amplitudes, const Array<double>& cycles, int spacing,
         const Correction& faults, Output<cfloat>& out) {
        if (spacing < 1) throw std::invalid_argument("the spacing must be positive");
        require_size(samples, out.size(), "the samples");
        require_size(amplitudes, (out.size() + spacing - 1) / spacing + 1, "the amplitudes");
        require_size(cycles, amplitudes.size(), "the cycles");
        apply_gain(samples.data(), out.size(), amplitudes.data(), cycles.data(), spacing, faults,
                   out.mutable_data());
      },
      py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert(), Unlocked());
  py::class_<MatchedFilter>(module, "MatchedFilter")
      .def(py::init<int>())
      .def_property_readonly("margin", &MatchedFilter::margin)
      .def("extract",
           [](MatchedFilter& filter, Samples samples, double position, double step, double cycles,
              double frequency, const Correction& correction, size_t count, bool rough) {
             Array<cfloat> symbols(count);
             {
               py::gil_scoped_release release;
               filter.extract(samples.data(), samples.size(), {position, step, cycles, frequency},
                              correction, symbols.mutable_data(), count, rough);
             }
             return symbols;
           });
}

const Binding kSearch(bind_search), kCorrelator(bind_correlator), kSmoothing(bind_smoothing),
    kFilter(bind_filter);

}  // namespace
}  // namespace otfsod
