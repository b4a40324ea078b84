cmake_minimum_required(VERSION 3.18)
project(otfsod LANGUAGES CXX)

option(OTFSOD_WERROR "Treat compiler warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
add_subdirectory(lib)

install(TARGETS _core LIBRARY DESTINATION otfsod)
install(DIRECTORY python/otfsod apps/otfsod_cli DESTINATION . PATTERN __pycache__ EXCLUDE)
install(DIRECTORY gr-otfsod/ DESTINATION gnuradio/otfsod PATTERN __pycache__ EXCLUDE)
