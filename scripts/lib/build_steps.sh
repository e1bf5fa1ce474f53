# The steps that both routes share. Each can be run again after an interruption.

PETSC_VERSION=3.26.0
FIREDRAKE_VERSION=2026.10.0
H5PY_VERSION=3.16.0
SUPERMESH_VERSION=2026.3
# Builds run without isolation, which would compile mpi4py again each time.
BUILD_TOOLS=(
    setuptools wheel Cython numpy mpi4py pkgconfig pybind11 petsctools rtree firedrake-rtree
    scikit-build-core hatchling
)

pip_install() {
    python -m pip install --disable-pip-version-check \
        --constraint "$REPCNLD_ROOT/scripts/constraints.txt" "$@"
}

install_requirements() {
    local requirements
    mapfile -t requirements < <(python "$REPCNLD_ROOT/scripts/lib/requirements.py")
    pip_install "${requirements[@]}" "$@"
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
