# Runs a resumable command, passes Slurm's warning on, and requeues the job if it is unfinished.

# Before anything slow: untrapped, the warning would end the job.
is_warned='' is_cancelled=''
trap 'is_warned=1' USR1
trap 'is_cancelled=1' TERM

source "$(dirname "${BASH_SOURCE[0]}")/launch.sh"

UNFINISHED=75
BAD_INPUT=2
# An array's last task has the whole array's job id, so a task needs the longer name.
JOB=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
RESTARTS=${SLURM_RESTART_COUNT:-0}
EARLY_IDLE_FILE=$PWD/.repcnld-idle-$JOB

say() { echo "job $JOB: $*"; }

saved_state() { python "$JOBS/lib/saved_state.py" "$1"; }

# warn_ranks LAUNCHER_PROCESS. srun is bypassed: signalled while it launches, it aborts the step.
warn_ranks() {
    if [ "$REPCNLD_LAUNCHER" = srun ]; then
        scancel --signal=USR1 "$JOB"
    else
        kill -USR1 "$1"
    fi
}

# Shortly before the time limit. Waiting longer for the ranks would cost the job its requeue.
is_out_of_time() {
    [[ $(SLURM_TIME_FORMAT=%s scontrol show job "$JOB") =~ \ EndTime=([0-9]+)[[:space:]] ]] &&
        (($(date +%s) >= BASH_REMATCH[1] - REPCNLD_WARNING_SECONDS / 10))
}

# The ranks ignore the warning until the sampler listens, so it is repeated until they stop.
supervise() {
    (
        trap '' USR1
        exec_launcher sh -c 'trap "" USR1; exec "$@"' rank "$@"
    ) &
    local launcher=$! next_warning=0
    while kill -0 $launcher 2>/dev/null; do
        if [ -n "$is_warned" ] && ((SECONDS >= next_warning)); then
            warn_ranks $launcher 2>/dev/null
            next_warning=$((SECONDS + 3))
            if is_out_of_time; then
                say "the step in hand outlasts the time limit. Raise REPCNLD_WARNING_SECONDS."
                return $UNFINISHED
            fi
        fi
        sleep 0.2
    done
    wait $launcher
}

# scancel can reach the ranks before this shell, and Slurm would requeue even a cancelled job.
is_still_wanted() {
    local description
    description=$(scontrol show job "$JOB") &&
        [[ $description == *" JobState=RUNNING "* && -z $is_cancelled ]]
}

# requeue_within_limits IDLE_FILE HAS_ADVANCED: returns only if the job is not requeued.
requeue_within_limits() {
    local idle_file=$1 idle_starts=0
    [ "$2" = 1 ] || idle_starts=$(($(cat "$idle_file" 2>/dev/null) + 1))
    rm -f "$idle_file"
    if ((idle_starts > 0 && idle_starts >= REPCNLD_MAX_IDLE_STARTS)); then
        say "not requeued: no progress in $idle_starts start(s). Raise the time limit."
    elif ((RESTARTS >= REPCNLD_MAX_REQUEUES)); then
        say "not requeued: REPCNLD_MAX_REQUEUES is $REPCNLD_MAX_REQUEUES."
    elif ! is_still_wanted; then
        say "not requeued: Slurm no longer shows the job as running."
    else
        if ((idle_starts > 0)); then
            mkdir -p "$(dirname "$idle_file")" && echo $idle_starts >"$idle_file" || return
        fi
        say "requeueing"
        scontrol requeue "$JOB" && exit 0
        say "not requeued: Slurm refused."
    fi
}

# Sent to the whole job, the warning also ends the commands with which this script starts.
requeue_if_start_was_broken() {
    if [[ $? != 0 && -n $is_warned ]]; then
        say "the warning broke the start-up"
        requeue_within_limits "$EARLY_IDLE_FILE" 0
    fi
    rm -f "$EARLY_IDLE_FILE"
}
trap requeue_if_start_was_broken EXIT

# run_and_requeue RESULT COMMAND…: COMMAND resumes the file RESULT. Does not return.
run_and_requeue() {
    local result=$1 idle_file=$1.idle-$JOB before after step state status=$UNFINISHED
    trap - EXIT
    rm -f "$EARLY_IDLE_FILE"
    read -r before step state <<<"$(saved_state "$result")"
    say "start $((RESTARTS + 1)) on $SLURM_NTASKS rank(s) with $REPCNLD_LAUNCHER, writing $result"
    if [ -z "$is_warned$is_cancelled" ]; then
        supervise "${@:2}"
        status=$?
    fi
    read -r after step state <<<"$(saved_state "$result")"
    # srun can exit with 0 from a step that it aborted.
    [[ $status = 0 && $state != finished ]] && status=$UNFINISHED
    # The warning can kill a process that is just starting, and launchers garble an abort's status.
    # A failure with another cause comes again at the next start, and then ends the job.
    [[ -n $is_warned && $status != 0 && $status != "$BAD_INPUT" && $state != diverged ]] &&
        status=$UNFINISHED

    if [ -n "$is_cancelled" ] && [ $status != 0 ]; then
        say "ended by Slurm or scancel"
    elif [ $status = $UNFINISHED ]; then
        say "unfinished at step $step"
        requeue_within_limits "$idle_file" $((after > before))
        say "to continue, submit it again for the same result, $result"
    elif [ $status = 0 ]; then
        say "finished"
    else
        say "failed with status $status; not requeued"
    fi
    rm -f "$idle_file"
    exit $status
}
