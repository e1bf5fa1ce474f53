# Everything that differs between clusters. Edit a default here, or export the variable.

# Given to sbatch by jobs/submit. An empty value leaves the choice to Slurm.
: "${REPCNLD_ACCOUNT=}"
: "${REPCNLD_PARTITION=}"
: "${REPCNLD_TIME_LIMIT=04:00:00}"
: "${REPCNLD_TASKS_PER_NODE=}"
# How long before the limit to checkpoint. Allow for one step and one write of the result.
: "${REPCNLD_WARNING_SECONDS:=300}"

# Modules to load, separated by spaces, and then a file to source, such as a venv's bin/activate.
: "${REPCNLD_MODULES=}"
: "${REPCNLD_ENVIRONMENT=}"
# The folder that scripts/setup built in, if not its default. The compute nodes must see it.
: "${REPCNLD_STACK=}"

# srun or mpirun, and for srun one of the flavours that `srun --mpi=list` prints.
: "${REPCNLD_LAUNCHER:=srun}"
: "${REPCNLD_SRUN_MPI=pmix}"
# Further options of the launcher, separated by spaces.
: "${REPCNLD_LAUNCHER_OPTIONS=}"

# A job gives up after this many starts in a row that save no new work, or this many requeues.
: "${REPCNLD_MAX_IDLE_STARTS:=3}"
: "${REPCNLD_MAX_REQUEUES:=100}"
