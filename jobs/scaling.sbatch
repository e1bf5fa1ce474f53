#!/usr/bin/env bash
# Strong scaling on 1, 2, 4, … ranks. The arguments are those of strong_scaling.py.
#SBATCH --job-name=repcnld-scaling
#SBATCH --ntasks=64
#SBATCH --no-requeue

# Slurm runs a copy of this file, so its own path does not lead to the checkout.
source "${REPCNLD_CHECKOUT:-$SLURM_SUBMIT_DIR}/jobs/lib/launch.sh" ||
    { echo "error: Run sbatch in the checkout, or use jobs/submit." >&2; exit 2; }
enter_environment

exec_launcher python "$REPCNLD_ROOT/scripts/benchmarks/strong_scaling.py" \
    --output="results/scaling-$SLURM_JOB_ID" "$@"
