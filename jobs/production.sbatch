#!/usr/bin/env bash
# One long run, which requeues itself until it has finished. The arguments are the sampler's.
#SBATCH --job-name=repcnld
#SBATCH --ntasks=64
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so its own path does not lead to the checkout.
source "${REPCNLD_CHECKOUT:-$SLURM_SUBMIT_DIR}/jobs/lib/requeue.sh" ||
    { echo "error: Run sbatch in the checkout, or use jobs/submit." >&2; exit 2; }
enter_environment

[ $# -gt 0 ] || set -- permeability
result=$(python "$JOBS/lib/result_path.py" "$PWD/results/run-$JOB.h5" "$@") || exit
run_and_requeue "$result" python -P -m parallel_repcnld "$@" --resume --output="$result"
