# The steps that build the stack. Each can be run again after an interruption.

PETSC_VERSION=3.26.0
FIREDRAKE_VERSION=2026.10.0
H5PY_VERSION=3.16.0
SUPERMESH_VERSION=2026.3
SYSTEM_PACKAGES=(
    build-essential gfortran cmake bison flex ninja-build pkg-config zlib1g-dev
    python3-dev python3-venv libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libopenblas-dev
    libhwloc-dev libmumps-ptscotch-dev libptscotch-dev libscalapack-openmpi-dev libmetis-dev
    libsuitesparse-dev libsuperlu-dist-dev libspatialindex-dev
)

pip_install() {
    "$REPCNLD_STACK/venv/bin/python" -m pip install --disable-pip-version-check \
        --constraint "$REPCNLD_ROOT/scripts/constraints.txt" "$@"
}

header_folder() {
    local found
    found=$(dpkg-query -L "${@:2}" | grep "/$1\$" | awk '{print length, $0}' | sort -n | head -n 1)
    [ -n "$found" ] || { echo "No header $1 in ${*:2}" >&2; return 1; }
    dirname "${found#* }"
}

build_venv() {
    "$BASE_PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        { echo "Python 3.11 or later is needed: name one in REPCNLD_PYTHON."; return 1; }
    "$BASE_PYTHON" -m venv "$REPCNLD_STACK/venv"
    # Later builds run without isolation, which would compile mpi4py again each time.
    pip_install setuptools wheel Cython numpy mpi4py pkgconfig pybind11 petsctools rtree \
        firedrake-rtree scikit-build-core hatchling
}

# Without hypre: this PETSc calls functions that Debian 12's hypre 2.26 lacks.
configure_petsc() {
    local download=$REPCNLD_STACK/download
    rm -rf "$download" "$PETSC_DIR"
    mkdir -p "$download" "$PETSC_DIR"
    env -u PETSC_DIR -u PETSC_ARCH python -m pip download --no-deps --no-build-isolation \
        --no-binary petsc --dest "$download" "petsc==$PETSC_VERSION"
    tar -xf "$download"/petsc-*.tar.gz -C "$PETSC_DIR" --strip-components=1
    rm -r "$download"
    cd "$PETSC_DIR"
    python ./configure --with-cc=mpicc --with-cxx=mpicxx --with-fc=mpifort --with-debugging=0 \
        --with-shared-libraries=1 --with-fortran-bindings=0 --with-c2html=0 --with-x=0 \
        --with-zlib=1 COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 \
        --with-hdf5-include="$(header_folder hdf5.h libhdf5-openmpi-dev)" \
        --with-hdf5-lib="-lhdf5_openmpi_hl -lhdf5_openmpi" \
        --with-ptscotch-include="$(header_folder scotch/ptscotch.h libptscotch-dev)" \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lesmumps -lscotch -lscotcherr" \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-mumps-include="$(header_folder dmumps_c.h libmumps-headers-dev)" \
        --with-mumps-lib="$(printf -- '-l%s_ptscotch ' {d,s,c,z}mumps mumps_common pord)" \
        --with-metis-include="$(header_folder metis.h libmetis-dev)" --with-metis-lib=-lmetis \
        --with-suitesparse-include="$(header_folder cholmod.h libsuitesparse-dev)" \
        --with-suitesparse-lib="-lspqr -lumfpack -lklu -lcholmod -lamd -lsuitesparseconfig" \
        --with-superlu_dist-include="$(header_folder superlu_ddefs.h libsuperlu-dist-dev)" \
        --with-superlu_dist-lib=-lsuperlu_dist
}

compile_petsc() {
    make -C "$PETSC_DIR" MAKE_NP="$(nproc)" all
}

# pip's wheel cache is off: a cached wheel would be linked against another stack's PETSc or HDF5.
build_bindings() {
    CFLAGS="-O1 -g0" pip_install --no-cache-dir --no-build-isolation --no-deps \
        "petsc4py==$PETSC_VERSION" &
    local petsc4py=$! status=0
    CFLAGS="-O1 -g0" CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi pip_install \
        --no-cache-dir --no-build-isolation --no-deps --no-binary h5py "h5py==$H5PY_VERSION" &&
        pip_install --no-build-isolation --no-deps "libsupermesh==$SUPERMESH_VERSION" || status=$?
    wait $petsc4py
    return $status
}

build_firedrake() {
    CFLAGS="-O2 -g0" CC=mpicc CXX=mpicxx pip_install --no-cache-dir --no-build-isolation \
        "firedrake==$FIREDRAKE_VERSION"
}

install_requirements() {
    local requirements
    mapfile -t requirements < <(python "$REPCNLD_ROOT/scripts/lib/requirements.py")
    pip_install "${requirements[@]}"
}

install_overlay() {
    local overlay requirements
    overlay=$(repcnld_overlay "$FOREIGN_PYTHON")
    rm -rf "$overlay"
    mapfile -t requirements < <("$FOREIGN_PYTHON" "$REPCNLD_ROOT/scripts/lib/requirements.py" --missing)
    [ ${#requirements[@]} -gt 0 ] || return 0
    # Unlike --target, --prefix leaves out what the environment already provides.
    "$FOREIGN_PYTHON" -m pip install --prefix "$overlay" --no-warn-script-location \
        --constraint <("$FOREIGN_PYTHON" -m pip list --format=freeze) "${requirements[@]}"
    ln -s "$(find "$overlay" -type d -name '*-packages' | head -n 1)" "$overlay/packages"
}
