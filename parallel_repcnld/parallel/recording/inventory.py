"""Decides before sampling what the result will hold, so that every rank records the same."""

from collections.abc import Mapping

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.config.priors import check_name
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference import quantities
from parallel_repcnld.inference.ledger import Ledger
from parallel_repcnld.inference.noise.likelihood import ReadingsLikelihood
from parallel_repcnld.parallel.setup import Setup
from parallel_repcnld.sampling import streams
from parallel_repcnld.sampling.ladder import Ladder
from parallel_repcnld.storage.contents import MOST_UNTHINNED_PARAMETERS, Contents, Quantity
from parallel_repcnld.storage.fields import StoredField

# In prior standard deviations from the first state.
PROBES = (0.0, 0.1, 1.0)
MOST_PLAIN_PARAMETERS = 99_999
MOST_WITH_FIELD_LAWS = 1024  # as their weights mean little one by one


def contents_of(setup: Setup, found: list[Quantity], constants: Mapping[str, Labelled]) -> Contents:
    prior, likelihood = setup.prior, setup.problem.likelihood
    observations = len(likelihood.values) if isinstance(likelihood, ReadingsLikelihood) else 0
    # Programs written for format 1 read every entry of a plain ξ from posterior/xi.
    is_plain = not (prior.variables or any(name.endswith("series_size") for name in constants))
    most = MOST_PLAIN_PARAMETERS if is_plain else MOST_UNTHINNED_PARAMETERS
    is_thinned = prior.model_size > (MOST_WITH_FIELD_LAWS if prior.fields else most)
    arrays = {name: values for name, (_, values) in constants.items()}
    fields = [StoredField.of(each, arrays) for each in prior.fields]
    names = [each.name for each in prior.variables] + [each.name for each in found]
    names += [each.name for each in fields if not each.is_on_mesh]
    names += [name for each in fields for name in each.measures]
    if taken := [name for name in names if names.count(name) > 1]:
        raise InputError(f"A field needs the name {taken[0]}, which is taken. Rename one of them.")
    return Contents(prior.model_size, observations, prior.variables, found, is_thinned, fields)


def probe_quantities(setup: Setup, ladder: Ladder) -> list[Quantity]:
    """Empty except on the ranks of the first replica. `ladder` is this rank's first."""
    if not setup.holds_first_replica:
        return []
    cold = ladder.replicas[0]
    potential = setup.potentials(Ledger())[cold.fidelity]
    if potential.model.quantities is None:
        return []
    stream, shapes = streams.stream(setup.plan.seed, streams.QUANTITIES), None
    for distance in PROBES:
        position = cold.state.position + distance * stream.standard_normal(setup.prior.size)
        if (found := quantities.quantities_at(potential, potential.state_at(position))) is not None:
            shapes = quantities.shapes_of(found) if shapes is None else shapes
            quantities.check_shapes(found, shapes)
    if shapes is None:
        raise InputError(
            "quantities() fails at the first state and near it. Mend it, or set sampler.start."
        )
    for name in shapes:
        try:
            check_name(name if isinstance(name, str) else f"{{{name!r}}}", "quantities()")
        except ValueError as error:
            raise InputError(str(error)) from None
    quantities.check_distinct(shapes, [each.name for each in setup.prior.variables])
    units, packs = potential.model.abilities.units, potential.model.abilities.program.packs
    return [
        Quantity(name, shape, str(units.get(name) or "") or None, packs.get(name))
        for name, shape in shapes.items()
    ]
