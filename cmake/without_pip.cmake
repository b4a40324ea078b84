# What pip would otherwise do: choose the interpreter and the folders, and write the command and
# the package's metadata. Sets python_dir and share_dir.

if(NOT Python_EXECUTABLE)
  execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/find-python
                  OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(found)
    set(Python_EXECUTABLE ${found} CACHE FILEPATH "The interpreter that imports GNU Radio")
  else()
    message(WARNING "No Python here imports GNU Radio, so the blocks will not run")
  endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)

execute_process(COMMAND ${PROJECT_SOURCE_DIR}/scripts/check-versions ${Python_EXECUTABLE}
                RESULT_VARIABLE too_old ERROR_VARIABLE complaints)
if(too_old)
  message(FATAL_ERROR "${complaints}")
endif()

# A pybind11 from pip or conda, if there is one; otherwise the system's is found.
execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
                OUTPUT_VARIABLE pybind11_folder OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
list(APPEND CMAKE_PREFIX_PATH ${pybind11_folder})

set(GR_PYTHON_DIR "" CACHE STRING "Where Python packages go, if not where the interpreter looks")
set(python_dir ${GR_PYTHON_DIR})
if(NOT python_dir)
  execute_process(COMMAND ${Python_EXECUTABLE} -c [[
import os, site, sys
folders = (os.path.relpath(folder, sys.argv[1]) for folder in site.getsitepackages())
usual = "lib/python%d.%d/site-packages" % sys.version_info[:2]
print(next((folder for folder in folders if folder.startswith("lib")), usual), end="")
]] ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE python_dir)
endif()
set(share_dir share)
message(STATUS "Python packages go to ${python_dir}, for ${Python_EXECUTABLE}")

configure_file(cmake/otfsod.in otfsod @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/otfsod DESTINATION bin)

file(STRINGS pyproject.toml version REGEX "^version = ")
string(REGEX MATCH "[0-9][^\"]*" version "${version}")
file(WRITE ${PROJECT_BINARY_DIR}/METADATA "Metadata-Version: 2.1\nName: otfsod\nVersion: ${version}\n")
install(FILES ${PROJECT_BINARY_DIR}/METADATA DESTINATION ${python_dir}/otfsod-${version}.dist-info)
