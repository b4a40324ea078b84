#include "estimate/joint.h"

#include "bindings/binding.h"
#include "common/raised_cosine.h"

namespace otfsod {
namespace {

py::tuple estimate(JointEstimator& estimator, const Array<cfloat>& received,
                   const Array<cfloat>& period, double max_doppler, double delay_ambiguity,
                   double noise_var) {
  const FrameShape& shape = estimator.shape();
  require_size(received, shape.samples(), "the frame");
  require_size(period, shape.rows, "the period");
  {
    py::gil_scoped_release release;
    estimator.estimate(received.data(), period.data(),
                       {max_doppler, 0, shape.zero_pad, delay_ambiguity, noise_var});
  }
  return py::make_tuple(tuples_from(estimator.paths()), estimator.noise_var());
}

const Binding kJointBinding([](py::module_& module) {
  py::class_<JointEstimator>(module, "JointEstimator")
      .def(py::init([](int rows, int blocks, int zero_pad) {
        return new JointEstimator({rows, blocks, zero_pad}, kPulseReach);
      }))
      .def("estimate", &estimate);
});

}  // namespace
}  // namespace otfsod
