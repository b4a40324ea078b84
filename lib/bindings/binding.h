// What every wrapper needs: array types, size checks and a way into the module.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <string>

#include "common/path.h"

namespace py = pybind11;

namespace otfsod {

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// Written in place, so it is never converted.
template <class T>
using Output = py::array_t<T, py::array::c_style>;

using Unlocked = py::call_guard<py::gil_scoped_release>;
using Samples = const Array<cfloat>&;

// A file-level `const Binding` adds that file's wrappers to otfsod._core.
struct Binding {
  explicit Binding(void (*bind)(py::module_&));
};

template <class T>
void require_size(const Array<T>& array, size_t size, const char* name) {
  if (size_t(array.size()) != size) {
    throw std::invalid_argument(std::string(name) + " has " + std::to_string(array.size()) +
                                " elements, not " + std::to_string(size));
  }
}

template <class Kernel>
const cfloat* frame_of(const Kernel& kernel, Samples frame) {
  require_size(frame, kernel.shape().samples(), "the frame");
  return frame.data();
}

// Reads a sequence of otfsod.Path.
std::vector<Path> paths_from(const py::iterable& paths);

// A list of tuples, each the arguments of an otfsod.Path.
py::list tuples_from(const std::vector<Path>& paths);

}  // namespace otfsod
