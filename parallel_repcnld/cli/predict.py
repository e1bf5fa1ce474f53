"""The predict command."""

import argparse
import json
from pathlib import Path

from mpi4py import MPI

from parallel_repcnld.afterwards.candidates import candidates
from parallel_repcnld.afterwards.predicting import Question, answer
from parallel_repcnld.analysis.predictions_text import format_predictions
from parallel_repcnld.analysis.stopping_rule import growth_needed
from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.cli.heartbeat import heartbeat
from parallel_repcnld.errors import EXIT_UNFINISHED
from parallel_repcnld.parallel.run_record import Job
from parallel_repcnld.parallel.stopping.signals import StopRequest


def run_command(options: argparse.Namespace, stop: StopRequest) -> int:
    world, output = MPI.COMM_WORLD, options.output and Path(options.output)
    sensors = candidates(options.sensors) if options.sensors else None
    given = overrides(options), sensors, options.draws, options.prior, output, options.overwrite
    with heartbeat("setting up the model", world.rank == 0) as reporter:
        job = Job(world, stop, reporter, growth_needed)
        later = answer(job, Question(Path(options.result), options.problem, *given))
    if later is not None:
        summary = json.loads(later.attrs["summary"])
        text = format_predictions(summary) + f"\n\nThe draws are in {output}." * bool(output)
        print(json.dumps(summary, indent=2) if options.json else text, flush=True)
    is_stopped = world.bcast(later is not None and later.attrs["status"] != "finished")
    return EXIT_UNFINISHED if is_stopped else 0
