# The stack on Debian's libraries: PETSc is compiled, and the packages need root.

SYSTEM_PACKAGES=(
    build-essential gfortran cmake bison flex ninja-build pkg-config zlib1g-dev
    python3-dev python3-venv libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libopenblas-dev
    libhwloc-dev libmumps-ptscotch-dev libptscotch-dev libscalapack-openmpi-dev libmetis-dev
    libsuitesparse-dev libsuperlu-dist-dev libspatialindex-dev
)

build_by_debian() {
    if [ -n "$(missing_packages "${SYSTEM_PACKAGES[@]}")" ]; then
        take_lock
        install_packages "${SYSTEM_PACKAGES[@]}" >>"$LOG" ||
            fail "Or install micromamba, mamba or conda, and run scripts/setup --conda, which needs no root."
    fi
    begin_browser
    repcnld_leave_conda
    BASE_PYTHON=$(command -v "${REPCNLD_PYTHON:-python3}")
    repcnld_enter_debian
    step build_venv 1 "[1/6] Python environment"
    step configure_petsc "$PETSC_VERSION" "[2/6] Configuring PETSc (about 2 minutes)"
    step compile_petsc "$PETSC_VERSION" "[3/6] Compiling PETSc (about 7 minutes on two cores)"
    step build_bindings "$PETSC_VERSION-$H5PY_VERSION" "[4/6] petsc4py and parallel h5py (about 4 minutes)"
    step build_firedrake "$PETSC_VERSION-$FIREDRAKE_VERSION" "[5/6] Firedrake (about 2 minutes)"
    step install_requirements "$REQUIREMENTS" "[6/6] Python packages"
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
    pip_install "${BUILD_TOOLS[@]}"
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
