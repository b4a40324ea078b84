#include "common/raised_cosine.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

const Binding kRaisedCosineBinding([](py::module_& module) {
  module.def("raised_cosine", py::vectorize(raised_cosine));
  module.attr("pulse_reach") = kPulseReach;
});

}  // namespace
}  // namespace otfsod
