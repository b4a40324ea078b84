#include "bindings/binding.h"
#include "equalise/frequency_equaliser.h"
#include "equalise/lmmse_equaliser.h"
#include "equalise/rake_equaliser.h"

namespace otfsod {
namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;
using Samples = const Array<cfloat>&;

template <class Kernel>
const cfloat* frame_of(const Kernel& kernel, Samples frame) {
  require_size(frame, kernel.shape().samples(), "the frame");
  return frame.data();
}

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

void bind_branch(py::module_& module) {
  py::enum_<Tracker::Evidence>(module, "Evidence")
      .value("PILOTS", Tracker::Evidence::kPilots)
      .value("SOFT", Tracker::Evidence::kSoft)
      .value("DECIDED", Tracker::Evidence::kDecided);
  py::class_<TrackerState>(module, "TrackerState");
  py::class_<Branch>(module, "Branch")
      .def(py::init(
          [](int rows, int blocks, int zero_pad) { return new Branch({rows, blocks, zero_pad}); }))
      .def(
          "estimate_coarsely",
          [](Branch& b, Samples frame, Samples period, double max_doppler, int last_delay,
             double ambiguity, int head_blocks, int tail_blocks,
             const std::vector<Branch::Hint>& hints, double least_power) {
            require_size(period, b.shape().rows, "the period");
            b.estimate_coarsely(
                frame_of(b, frame), period.data(),
                {max_doppler, 0, last_delay, ambiguity, -1, true, head_blocks, tail_blocks, least_power}, hints);
          },
          py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
          py::arg("hints") = py::list(), py::arg("least_power") = 0.0, Unlocked())
      .def(
          "train",
          [](Branch& b, Samples frame, double delay, double doppler, double drift) {
            b.train(frame_of(b, frame), {delay, doppler, 1, 0, drift});
          },
          Unlocked())
      .def("predict", &Branch::predict, Unlocked())
      .def(
          "track",
          [](Branch& b, Samples frame, Samples sent, Tracker::Evidence evidence) {
            return b.update_from_symbols(frame_of(b, frame), frame_of(b, sent), evidence);
          },
          Unlocked())
      .def("discard_frame", &Branch::discard_frame, Unlocked())
      .def("state", &Branch::state, py::return_value_policy::copy)
      .def("restore", &Branch::restore)
      .def("paths", [](const Branch& b) { return tuples_from(b.paths()); })
      .def_property_readonly("fades", &Branch::fades)
      .def_property_readonly("error_found", &Branch::error_found)
      .def_property_readonly("phase_error_found", &Branch::phase_error_found)
      .def_property_readonly("training_noise", &Branch::training_noise)
      .def_property_readonly("residual_noise", &Branch::residual_noise);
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

void bind_lmmse(py::module_& module) {
  using E = LmmseEqualiser;
  module.attr("run_symbols") = kRunSymbols;
  py::class_<E>(module, "LmmseEqualiser")
      .def(py::init([](int rows, int blocks, int zero_pad, int samples_per_symbol) {
        return new E({rows, blocks, zero_pad}, samples_per_symbol);
      }))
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
      .def_readwrite("columns_differ", &E::columns_differ)
      .def("set_pilots", [](E& e, Samples frame) { e.set_pilots(frame_of(e, frame)); })
      .def("add_later_frame", &E::add_later_frame)
      .def("set_tolerable_noise", &E::set_tolerable_noise)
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
      .def("assume_training", &E::assume_training, Unlocked())
      .def("track", &E::track, py::arg(), py::arg("negligible") = 0.0, Unlocked())
      .def("signal",
           [](E& e, int first_run) {
             const Planes& window = e.window.samples;
             first_run = std::clamp(first_run, 0, window.runs());
             Array<cfloat> samples(size_t(window.runs() - first_run) * kRunSymbols * window.phases());
             cfloat* out = samples.mutable_data();
             {
               py::gil_scoped_release release;
               e.copy_signal(first_run, out);
             }
             return samples;
           })
      .def("calibrate", &E::calibrate, Unlocked())
      .def(
          "error_power",
          [](const E& e, Samples sent) { return error_power(e, e.soft.symbols(), sent); },
          Unlocked())
      .def("symbols", [](const E& e) { return data_rows_of(e.soft.symbols(), e.shape()); })
      .def_property_readonly("whitens", [](const E& e) { return e.whitener().active(); })
      .def_property_readonly("noise", [](const E& e) { return e.soft.noise(); })
      .def_property_readonly("variance", [](const E& e) { return e.soft.variance(); });
}

void bind(py::module_& module) {
  bind_branch(module);
  bind_rake(module);
  bind_frequency(module);
  bind_lmmse(module);
}

const Binding kBinding(bind);

}  // namespace
}  // namespace otfsod
