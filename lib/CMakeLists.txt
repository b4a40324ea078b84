# The least versions are also in scripts/check-versions and docs/install.md.
find_package(PkgConfig REQUIRED)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f>=3.3.5)
pkg_check_modules(HIGHWAY REQUIRED IMPORTED_TARGET libhwy>=1.0.3)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
if(Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "otfsod needs Eigen 3.4 or later, but this is ${Eigen3_VERSION}")
endif()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cc)
list(REMOVE_ITEM sources ${bindings})

# pybind11 takes longer to compile than all the kernels, so the bindings are one unit, and are hardly
# optimised. They are linked last, so that the kernels keep their own copies of inline functions.
list(TRANSFORM bindings REPLACE "(.+)" "#include \"\\1\"\n")
list(JOIN bindings "" includes)
set(unit ${CMAKE_CURRENT_BINARY_DIR}/bindings.cc)
file(GENERATE OUTPUT ${unit} CONTENT "${includes}")
set_source_files_properties(${unit} PROPERTIES COMPILE_OPTIONS -O1 SKIP_PRECOMPILE_HEADERS ON)

pybind11_add_module(_core NO_EXTRAS ${sources} ${unit})
target_precompile_headers(_core PRIVATE common/precompiled.h)
target_include_directories(_core PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(_core PRIVATE PkgConfig::FFTW ${FFTW_THREADS} PkgConfig::HIGHWAY
                                    Eigen3::Eigen)

# Later AVX-512 extensions add nothing for floats, and SVE's sizeless vectors cannot be members.
target_compile_definitions(_core PRIVATE
  "HWY_DISABLED_TARGETS=((HWY_AVX3-1)|HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
target_compile_options(_core PRIVATE -Wall -Wextra -fno-math-errno
  $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range> $<$<BOOL:${OTFSOD_WERROR}>:-Werror>)

# Every aarch64 processor has NEON, so there is nothing to choose at run time. Highway 1.0 wants the
# crypto extension named with it, but no kernel uses that.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__aarch64__ "" OTFSOD_AARCH64)
if(OTFSOD_AARCH64)
  target_compile_definitions(_core PRIVATE HWY_COMPILE_ONLY_STATIC)
  target_compile_options(_core PRIVATE -march=armv8-a+crypto)
endif()

if(OTFSOD_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(_core PRIVATE ${sanitizers} -O1 -g1 -fno-omit-frame-pointer)
  target_compile_definitions(_core PRIVATE _GLIBCXX_ASSERTIONS)
  target_link_options(_core PRIVATE ${sanitizers})
endif()
