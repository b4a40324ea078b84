#include "receive/branch.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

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
             const std::vector<Branch::Hint>& hints, double least_power, size_t most_paths) {
            require_size(period, b.shape().rows, "the period");
            b.estimate_coarsely(frame_of(b, frame), period.data(),
                                {max_doppler, 0, last_delay, ambiguity, -1, true, head_blocks,
                                 tail_blocks, least_power, most_paths},
                                hints);
          },
          py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
          py::arg("hints") = py::list(), py::arg("least_power") = 0.0, py::arg("most_paths") = 0,
          Unlocked())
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
      .def("delay_extent", &Branch::delay_extent)
      .def("present_paths", [](const Branch& b) { return tuples_from(b.present_paths()); })
      .def("paths", [](const Branch& b) { return tuples_from(b.paths()); })
      .def_property_readonly("is_crowded", &Branch::is_crowded)
      .def_property_readonly("error_found", &Branch::error_found)
      .def_property_readonly("phase_error_found", &Branch::phase_error_found)
      .def_property_readonly("training_noise", &Branch::training_noise)
      .def_property_readonly("residual_noise", &Branch::residual_noise);
}

const Binding kBranchBinding(bind_branch);

}  // namespace
}  // namespace otfsod
