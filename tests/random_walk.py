"""A whole new move, as docs/architecture.md describes it."""

import math

from parallel_repcnld.sampling.records import Info


def step(stream, state, target, tuning):
    jump = tuning.metric.root(stream.standard_normal(len(state.position)))
    position = state.position + math.sqrt(2 * tuning.step_size) * jump
    proposal = target.potential.with_gradient(target.potential.state_at(position))
    accepted = -stream.standard_exponential() < target.value(state) - target.value(proposal)
    return (proposal if accepted else state), Info(accepted)
