// For the tests alone.
#include "common/matrix.h"

#include "bindings/binding.h"

namespace otfsod {
namespace {

py::tuple solve_definite(const Array<double>& matrix, const Array<double>& right_side) {
  const int size = right_side.size();
  require_size(matrix, size_t(size) * size, "the matrix");
  Cholesky cholesky;
  cholesky.matrix().resize(size, size);
  for (int i = 0; i < size; ++i) {
    std::copy_n(matrix.data() + i * size, size, cholesky.matrix().row(i));
  }
  const bool definite = cholesky.factor();
  Array<double> solution(size, right_side.data()), inverse({size, size});
  cholesky.solve(solution.mutable_data());
  Matrix rows;
  cholesky.invert(rows);
  for (int i = 0; i < size; ++i) std::copy_n(rows.row(i), size, inverse.mutable_data() + i * size);
  return py::make_tuple(definite, solution, inverse, cholesky.half_log_determinant());
}

const Binding kMatrixBinding([](py::module_& module) {
  module.def("solve_definite", &solve_definite);
});

}  // namespace
}  // namespace otfsod
