# For conda-forge. Untested: the project's checks run on Debian.
#   conda env create -f environment.yml && conda activate otfsod && scripts/demo
name: otfsod
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - gnuradio>=3.10
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - eigen
  - fftw
  - libhwy
  - pybind11
  - scikit-build-core
  - click
  - cloudpickle
  - matplotlib-base
  - numpy
  - pyzmq
  - scipy
  - sgp4
  - tqdm
  - pip
  - pip:
      - sigmf
