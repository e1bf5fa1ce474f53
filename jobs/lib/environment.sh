# Reads and checks the site's settings, and enters the environment that they describe.

JOBS=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
source "$JOBS/site.sh"

refuse() {
    echo "error: $*" >&2
    exit 2
}

check_settings() {
    local name
    [[ $REPCNLD_LAUNCHER =~ ^(srun|mpirun)$ ]] ||
        refuse "REPCNLD_LAUNCHER is $REPCNLD_LAUNCHER. Choose srun or mpirun."
    for name in REPCNLD_WARNING_SECONDS REPCNLD_MAX_IDLE_STARTS REPCNLD_MAX_REQUEUES; do
        [[ ${!name} =~ ^(0|[1-9][0-9]*)$ ]] || refuse "$name is ${!name}. It must be a whole number."
    done
}

load_modules() {
    local modules
    read -ra modules <<<"$REPCNLD_MODULES"
    [ ${#modules[@]} -gt 0 ] || return 0
    # `module` is a shell function, which a batch shell does not always inherit.
    command -v module >/dev/null || source /etc/profile
    module load "${modules[@]}"
}

# An interrupted set-up leaves a Python without the packages.
has_packages() {
    python -c '
import importlib.util, sys
sys.exit(not all(map(importlib.util.find_spec, ["firedrake", "h5py", "mpi4py", "pydantic"])))'
}

enter_environment() {
    check_settings
    load_modules || refuse "Cannot load the modules $REPCNLD_MODULES. Check REPCNLD_MODULES."
    [ -z "$REPCNLD_ENVIRONMENT" ] || source "$REPCNLD_ENVIRONMENT" ||
        refuse "Cannot source $REPCNLD_ENVIRONMENT. Check REPCNLD_ENVIRONMENT."
    source "$JOBS/../scripts/activate" 2>/dev/null && has_packages ||
        refuse "There is no complete stack in $REPCNLD_STACK, and a job does not build one." \
            "Run scripts/setup with REPCNLD_STACK set to that folder, then submit again."
}
