# For conda users. This file has not been tried; scripts/setup is the tested way (docs/install.md).
name: parallel-repcnld
channels:
  - conda-forge
dependencies:
  - python=3.11
  - compilers
  - cmake
  - ninja
  - pkg-config
  - openmpi
  - mpi4py>=4
  - petsc=3.26.*=*real*
  - petsc4py=3.26
  - hdf5=*=mpi_openmpi*
  - h5py=*=mpi_openmpi*
  - libspatialindex
  - cython
  - numpy>=2.1
  - scipy
  - pip
variables:
  OMP_NUM_THREADS: "1"
