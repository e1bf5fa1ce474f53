#!/usr/bin/env bash
# The paper's experiments, one to an array task. The arguments are those of scripts/experiments.py.
#SBATCH --job-name=repcnld-experiments
#SBATCH --array=0-35
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so its own path does not lead to the checkout.
source "${REPCNLD_CHECKOUT:-$SLURM_SUBMIT_DIR}/jobs/lib/requeue.sh" ||
    { echo "error: Run sbatch in the checkout, or use jobs/submit." >&2; exit 2; }
enter_environment

experiments=$REPCNLD_ROOT/scripts/experiments.py
tasks=$(python "$experiments" --list "$@") || exit
result=$(sed -n "s/^$SLURM_ARRAY_TASK_ID //p" <<<"$tasks")
[ -n "$result" ] || { say "there is no such task"; exit 0; }
run_and_requeue "$result" python "$experiments" --task "$SLURM_ARRAY_TASK_ID" "$@"
