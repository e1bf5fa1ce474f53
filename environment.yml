# scripts/setup makes this environment. It then adds what conda-forge lacks: Firedrake, and a
# parallel h5py for the HDF5 that this PETSc uses.
name: parallel-repcnld
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - compilers
  - cmake
  - ninja
  - pkg-config
  - openmpi=5
  - hdf5=*=mpi_openmpi*
  - libspatialindex
  - petsc=3.26.0=real*
  - petsc4py=3.26.0
  # As in scripts/constraints.txt, or pip would replace them.
  - mpi4py=4.1.2
  - numpy=2.4.6
  - scipy=1.17.1
