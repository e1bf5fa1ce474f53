# Where the checkout and the stack are, which Python to use, and how to enter each stack.
# Sourced by the other scripts.

REPCNLD_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")/../.." && pwd)
REPCNLD_STACK=${REPCNLD_STACK:-${XDG_DATA_HOME:-$HOME/.local/share}/parallel-repcnld}
case $REPCNLD_STACK in /*) ;; *) REPCNLD_STACK=$PWD/$REPCNLD_STACK ;; esac

# Prints the route of the stack that is in use: conda, debian, or nothing if none is built.
repcnld_built_route() {
    if [ -e "$REPCNLD_STACK/route" ]; then
        cat "$REPCNLD_STACK/route"
    elif [ -n "$(find "$REPCNLD_STACK/done" -name 'build_firedrake-*' 2>/dev/null)" ]; then
        echo debian
    fi
}

# A shell that has entered the conda stack would lend its MPI and compilers to the other.
repcnld_leave_conda() {
    PATH=${PATH//"$REPCNLD_STACK/conda/bin:"/}
}

repcnld_enter_debian() {
    repcnld_leave_conda
    export VIRTUAL_ENV=$REPCNLD_STACK/venv PATH=$REPCNLD_STACK/venv/bin:$PATH
    export PETSC_DIR=$REPCNLD_STACK/petsc PETSC_ARCH=optimised
}

repcnld_enter_conda() {
    unset VIRTUAL_ENV PETSC_ARCH
    export PATH=$REPCNLD_STACK/conda/bin:$PATH PETSC_DIR=$REPCNLD_STACK/conda PYTHONNOUSERSITE=1
    # Firedrake does not know conda's compilers by their long names, and links no kernel with them.
    export OMPI_CC=gcc OMPI_CXX=g++
}

# Prints the interpreter of a Firedrake that the user already has, unless a route is asked for.
repcnld_foreign_python() {
    local found
    [ -z "${REPCNLD_ROUTE:-}" ] || return 0
    found=$("${REPCNLD_PYTHON:-python3}" -c '
import importlib.util, sys
if getattr(importlib.util.find_spec("firedrake"), "origin", None):
    print(sys.executable)' 2>/dev/null) || return 0
    case $found in "$REPCNLD_STACK"/venv/* | "$REPCNLD_STACK"/conda/*) ;; *) echo "$found" ;; esac
}

# What a foreign environment lacks goes here, so that the environment itself is never changed.
repcnld_overlay() {
    echo "$REPCNLD_STACK/overlay-$(echo "$1" | cksum | cut -d' ' -f1)"
}
