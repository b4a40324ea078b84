#include <hwy/targets.h>

#include "bindings/binding.h"

namespace otfsod {
namespace {

std::vector<void (*)(py::module_&)>& bindings() {
  static std::vector<void (*)(py::module_&)> all;
  return all;
}

std::vector<int64_t> usable_targets() {
  std::vector<int64_t> targets;
  for (int64_t rest = hwy::SupportedTargets() & HWY_TARGETS; rest; rest &= rest - 1) {
    targets.push_back(rest & -rest);
  }
  return targets;
}

}  // namespace

Binding::Binding(void (*bind)(py::module_&)) { bindings().push_back(bind); }

std::vector<Path> paths_from(const py::iterable& paths) {
  std::vector<Path> result;
  for (const py::handle path : paths) {
    result.push_back({path.attr("delay").cast<double>(), path.attr("doppler").cast<double>(),
                      path.attr("gain").cast<cdouble>(), path.attr("doppler_rate").cast<double>(),
                      path.attr("delay_drift").cast<double>()});
  }
  return result;
}

py::list tuples_from(const std::vector<Path>& paths) {
  py::list result;
  for (const Path& p : paths) {
    result.append(py::make_tuple(p.delay, p.doppler, p.gain, p.doppler_rate, p.delay_drift));
  }
  return result;
}

}  // namespace otfsod

PYBIND11_MODULE(_core, module) {
  for (const auto bind : otfsod::bindings()) bind(module);

#ifdef __clang__
  module.attr("compiler") = __VERSION__;
#else
  module.attr("compiler") = "GCC " __VERSION__;
#endif

  // Best first. The tests run each in turn.
  const std::vector<int64_t> targets = otfsod::usable_targets();
  py::list names;
  for (const int64_t target : targets) names.append(hwy::TargetName(target));
  module.attr("instruction_sets") = names;
  module.def("use_instruction_set",
             [targets](size_t index) { hwy::SetSupportedTargetsForTest(targets.at(index)); });
}
