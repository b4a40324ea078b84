# One build, driven by pip (through scikit-build-core, which sets SKBUILD) or by cmake alone.
cmake_minimum_required(VERSION 3.18)
project(otfsod LANGUAGES CXX)

option(OTFSOD_WERROR "Treat compiler warnings as errors" OFF)
option(OTFSOD_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

if(SKBUILD)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  set(python_dir .)
  set(share_dir ${SKBUILD_DATA_DIR}/share)
else()
  include(cmake/without_pip.cmake)
endif()
find_package(pybind11 2.10 CONFIG REQUIRED)
add_subdirectory(lib)

install(TARGETS _core LIBRARY DESTINATION ${python_dir}/otfsod)
install(DIRECTORY python/otfsod apps/otfsod_cli DESTINATION ${python_dir}
        PATTERN __pycache__ EXCLUDE)
install(DIRECTORY gr-otfsod/ DESTINATION ${python_dir}/gnuradio/otfsod PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION ${share_dir}/gnuradio/grc/blocks FILES_MATCHING PATTERN *.yml)
install(DIRECTORY apps/flowgraphs/ DESTINATION ${share_dir}/gnuradio/examples/otfsod
        FILES_MATCHING PATTERN *.grc PATTERN __pycache__ EXCLUDE)
