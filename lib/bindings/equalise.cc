#include <optional>

#include "bindings/binding.h"
#include "equalise/frequency_equaliser.h"
#include "equalise/lmmse_equaliser.h"
#include "equalise/rake_equaliser.h"

namespace otfsod {
namespace {

Branch& on_grid(Branch* branch, const FrameShape& shape) {
  if (!branch || branch->shape().rows != shape.rows || branch->shape().blocks != shape.blocks) {
    throw std::invalid_argument("the branch is for another grid");
  }
  return *branch;
}

template <class Source>
Array<float> llrs_of(const Source& source, const FrameShape& shape) {
  Array<float> llrs({shape.data_rows(), shape.blocks, source.bits()});
  float* out = llrs.mutable_data();
  {
    py::gil_scoped_release release;
    source.write_llrs(out);
  }
  return llrs;
}

// The mean square distance of a frame's data rows from those that were sent.
template <class Kernel>
double error_power(const Kernel& kernel, const cfloat* symbols, Samples sent) {
  const int count = kernel.shape().data_rows() * kernel.shape().blocks;
  return squared_distance(symbols, frame_of(kernel, sent), count) / count;
}

Array<cfloat> data_rows_of(const cfloat* symbols, const FrameShape& shape) {
  return Array<cfloat>({shape.data_rows(), shape.blocks}, symbols);
}

void bind_rake(py::module_& module) {
  using E = RakeEqualiser;
  py::class_<E>(module, "RakeEqualiser")
      .def(py::init(
          [](int rows, int blocks, int zero_pad) { return new E({rows, blocks, zero_pad}); }))
      .def(
          "equalise",
          [](E& e, Samples frame, Branch* branch, int bits, const std::vector<int>& qpsk_rows,
             double noise, double enough) {
            e.equalise(frame_of(e, frame), on_grid(branch, e.shape()), bits, qpsk_rows, noise,
                       enough);
          },
          Unlocked())
      .def(
          "equalise_given",
          [](E& e, Samples frame, Branch* branch, Samples sent) {
            e.equalise_given(frame_of(e, frame), on_grid(branch, e.shape()), frame_of(e, sent));
          },
          Unlocked())
      .def("llrs", [](const E& e) { return llrs_of(e.detector(), e.shape()); })
      .def(
          "error_power",
          [](const E& e, Samples sent) { return e.detector().error_power(frame_of(e, sent)); },
          Unlocked())
      .def("symbols", [](const E& e) {
        Array<cfloat> symbols({e.shape().data_rows(), e.shape().blocks});
        e.detector().copy_symbols(symbols.mutable_data());
        return symbols;
      });
}

void bind_frequency(py::module_& module) {
  using E = FrequencyEqualiser;
  py::class_<E>(module, "FrequencyEqualiser")
      .def(py::init([](int rows, int blocks, int zero_pad, Samples pilots) {
        const FrameShape shape{rows, blocks, zero_pad};
        require_size(pilots, shape.samples(), "the pilots");
        return new E(shape, pilots.data());
      }))
      .def(
          "equalise",
          [](E& e, Samples frame, Branch* branch, int bits, const std::vector<int>& qpsk_rows,
             double enough) {
            Branch& own = on_grid(branch, e.shape());
            e.set_constellation(bits, qpsk_rows);
            return e.equalise(frame_of(e, frame), own.trajectories(), own.noise(), enough);
          },
          Unlocked())
      .def("llrs", [](const E& e) { return llrs_of(e, e.shape()); })
      .def(
          "error_power", [](const E& e, Samples sent) { return error_power(e, e.symbols(), sent); },
          Unlocked())
      .def("symbols", [](const E& e) { return data_rows_of(e.symbols(), e.shape()); });
}

void set_scattering(BeamWindow& e, size_t index, const std::array<double, 4>& place,
                    std::vector<int> delays, Samples knots, int segment_runs, double error) {
  const bool rise =
      std::adjacent_find(delays.begin(), delays.end(), std::greater_equal<>()) == delays.end();
  if (delays.empty() || delays[0] != 0 || !rise || delays.back() > 4 * e.shape().rows ||
      segment_runs < 1) {
    throw std::invalid_argument("the delays must rise from 0, and a segment have a run");
  }
  const size_t segments = (runs_for(e.shape().samples()) + segment_runs - 1) / segment_runs;
  require_size(knots, (segments + 1) * 2 * delays.size(), "the knots");
  e.set_scattering(index, {place[0], place[1], place[2], place[3]}, std::move(delays), knots.data(),
                   segment_runs, error);
}

py::tuple correlate(BeamWindow& e, size_t index) {
  std::optional<py::gil_scoped_release> release(std::in_place);
  const DelayLine& line = e.match_residual(index);
  release.reset();
  Array<cfloat> correlations({line.segments(), line.tap_count()});
  Array<float> energies(line.segments()), powers(line.segments());
  release.emplace();
  line.correlate(e.signal().planes, correlations.mutable_data(), energies.mutable_data(),
                 powers.mutable_data());
  release.reset();
  return py::make_tuple(correlations, energies, powers);
}

void bind_beam(py::module_& module) {
  using E = BeamWindow;
  py::class_<E>(module, "BeamWindow")
      .def(
          "begin_frame",
          [](E& e, Samples samples, const Correction& correction,
             const std::vector<Branch*>& branches,
             const std::vector<std::array<double, 4>>& places) {
            const int phases = e.window.samples.phases();
            if (branches.size() != places.size() || samples.size() % phases) {
              throw std::invalid_argument("the branches, places and samples do not agree");
            }
            std::vector<Placement> placements;
            for (const auto& [position, step, cycles, frequency] : places) {
              on_grid(branches[placements.size()], e.shape());
              placements.push_back({position, step, cycles, frequency});
            }
            e.window.load(samples.data(), samples.size() / phases, correction);
            e.begin_frame(branches, std::move(placements));
          },
          Unlocked())
      .def_readwrite("overlapped", &E::overlapped)
      .def("add_later_frame", &E::add_later_frame)
      .def("set_tolerable_noise", &E::set_tolerable_noise)
      .def("set_scattering", set_scattering, Unlocked())
      .def("correlate", correlate)
      .def("signal",
           [](E& e, int first_run) {
             const Planes& window = e.window.samples;
             first_run = std::clamp(first_run, 0, window.runs());
             Array<cfloat> samples(size_t(window.runs() - first_run) * kRunSymbols *
                                   window.phases());
             cfloat* out = samples.mutable_data();
             {
               py::gil_scoped_release release;
               e.copy_signal(first_run, out);
             }
             return samples;
           })
      .def("set_noise", &E::set_noise)
      .def("calibrate", &E::calibrate, Unlocked())
      .def_property_readonly("whitens", &E::whitens);
}

void bind_lmmse(py::module_& module) {
  using E = LmmseEqualiser;
  module.attr("run_symbols") = kRunSymbols;
  py::class_<E>(module, "LmmseEqualiser")
      .def(py::init([](int rows, int blocks, int zero_pad, int samples_per_symbol) {
        return new E({rows, blocks, zero_pad}, samples_per_symbol);
      }))
      .def("begin_frame", &E::begin_frame)
      .def("beam", &E::beam, py::return_value_policy::reference_internal)
      .def_readwrite("columns_differ", &E::columns_differ)
      .def("set_pilots", [](E& e, Samples frame) { e.set_pilots(frame_of(e, frame)); })
      .def("set_later_frames", &E::set_later_frames)
      .def(
          "equalise",
          [](E& e, int bits, const std::vector<int>& qpsk_rows, double tolerance, double enough) {
            e.soft.set_constellation(bits, qpsk_rows);
            e.equalise(tolerance, enough);
          },
          Unlocked())
      .def("llrs", [](const E& e) { return llrs_of(e.soft, e.shape()); })
      .def(
          "feed_back",
          [](E& e, const Array<float>& priors) {
            const size_t count = size_t(e.shape().data_rows()) * e.shape().blocks;
            require_size(priors, count * e.soft.bits(), "the priors");
            e.feed_back(priors.data());
          },
          Unlocked())
      .def(
          "assume", [](E& e, Samples sent) { e.assume(frame_of(e, sent)); }, Unlocked())
      .def(
          "assume_training",
          [](E& e, Samples period) {
            require_size(period, e.shape().rows, "the period");
            e.assume_training(period.data());
          },
          Unlocked())
      .def("track", &E::track, py::arg(), py::arg("negligible") = 0.0, Unlocked())
      .def(
          "error_power",
          [](const E& e, Samples sent) { return error_power(e, e.soft.symbols(), sent); },
          Unlocked())
      .def("symbols", [](const E& e) { return data_rows_of(e.soft.symbols(), e.shape()); })
      .def_property_readonly("noise", [](const E& e) { return e.soft.noise(); })
      .def_property_readonly("variance", [](const E& e) { return e.soft.variance(); });
}

void bind_equalise(py::module_& module) {
  bind_rake(module);
  bind_frequency(module);
  bind_beam(module);
  bind_lmmse(module);
}

const Binding kEqualiseBinding(bind_equalise);

}  // namespace
}  // namespace otfsod
