# Starts a command on every task of the allocation, with the site's launcher.

source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

# Replaces the calling shell, so that its process id is the launcher's.
exec_launcher() {
    local options
    read -ra options <<<"$REPCNLD_LAUNCHER_OPTIONS"
    if [ "$REPCNLD_LAUNCHER" = mpirun ]; then
        exec mpirun -n "$SLURM_NTASKS" "${options[@]}" "$@"
    fi
    # Killing the others when the first rank exits with 75 would turn that status into 137.
    # --wait still ends ranks that a crashed one leaves waiting.
    exec srun --ntasks="$SLURM_NTASKS" ${REPCNLD_SRUN_MPI:+"--mpi=$REPCNLD_SRUN_MPI"} \
        --export=ALL --kill-on-bad-exit=0 --wait=120 "${options[@]}" "$@"
}
