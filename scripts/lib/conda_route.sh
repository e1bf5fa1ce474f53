# The stack on conda-forge's compilers, MPI and PETSc: it needs no root.

# Where conda is a shell function, a script sees only the variable.
conda_program() {
    type -P micromamba "${MAMBA_EXE:-}" mamba conda "${CONDA_EXE:-}" | head -n 1 || true
}

build_by_conda() {
    ENVIRONMENT=$REPCNLD_STACK/conda
    # The stamps go with the environment, so a new one gets every later step too.
    STAMPS=$ENVIRONMENT/done
    CONDA=$(conda_program)
    [ -n "$CONDA" ] || [ -e "$STAMPS/make_environment-$PETSC_VERSION" ] ||
        fail "The conda route needs micromamba, mamba or conda on the path. Install one of them" \
            "(Miniforge has the last two, and needs no root), or use --debian."
    [[ $ENVIRONMENT != *[[:space:]]* ]] ||
        fail "conda's compilers do not work in a path with spaces, such as '$REPCNLD_STACK'." \
            "Choose another folder with REPCNLD_STACK."
    begin_browser
    step make_environment "$PETSC_VERSION" "[1/4] Compilers, Open MPI and PETSc from conda-forge"
    repcnld_enter_conda
    # Those of a loaded module or an active environment would lead to other libraries.
    unset CC CXX FC {C,CPP,CXX,F,LD}FLAGS CPATH {,LD_}LIBRARY_PATH PKG_CONFIG_PATH CMAKE_ARGS "${!HDF5_@}"
    export PIP_REQUIRE_VIRTUALENV=0 PIP_USER=0
    step install_build_tools 1 "[2/4] Build tools"
    step build_extensions "$H5PY_VERSION-$FIREDRAKE_VERSION" \
        "[3/4] Parallel h5py and Firedrake (about 2 minutes)"
    step install_conda_requirements "$REQUIREMENTS" "[4/4] Python packages"
}

make_environment() {
    local packages
    mapfile -t packages < <(sed -n '/^dependencies:/,$s/^  - //p' "$REPCNLD_ROOT/environment.yml")
    rm -rf "$ENVIRONMENT"
    # `env create` would read the file itself, but it adds the user's channels.
    "$CONDA" create --yes --prefix "$ENVIRONMENT" --override-channels --channel conda-forge \
        "${packages[@]}"
    # Open MPI's netlink test finds no route to a node's own address, and warns for each pair of
    # ranks. The ofi transport, which Debian also turns off, sleeps for a second at every start.
    # sed writes a new file, where appending would change the one in conda's cache too.
    sed -i -e '$a reachable = ^netlink' -e '$a btl = ^ofi' "$ENVIRONMENT/etc/openmpi-mca-params.conf"
    mkdir "$STAMPS"
}

# Cython comes from pip, as Firedrake does not compile with conda-forge's 3.3.0.
install_build_tools() {
    pip_install "${BUILD_TOOLS[@]}"
}

# h5py only passes calls on to HDF5, so optimising it would gain little and double its build.
# pip's wheel cache is off: a cached wheel would be linked against another stack's libraries.
build_extensions() {
    local build=(pip_install --no-cache-dir --no-build-isolation --no-deps) status=0
    export CC=mpicc CXX=mpicxx CMAKE_PREFIX_PATH=$ENVIRONMENT
    CFLAGS="-O0 -g0" HDF5_MPI=ON HDF5_DIR=$ENVIRONMENT \
        "${build[@]}" --no-binary h5py "h5py==$H5PY_VERSION" &
    local h5py=$!
    "${build[@]}" "libsupermesh==$SUPERMESH_VERSION" &&
        CFLAGS="-O1 -g0" CXXFLAGS="-O1 -g0" "${build[@]}" "firedrake==$FIREDRAKE_VERSION" || status=$?
    wait $h5py
    return $status
}

# Firedrake is named for the packages that it needs.
install_conda_requirements() {
    install_requirements "firedrake==$FIREDRAKE_VERSION"
}
