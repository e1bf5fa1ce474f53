"""The prior that PEST++ would take for a control file, with the changes of [parameters].

ξ holds the adjustable parameters, group by group, before their scale and offset.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array
from parallel_repcnld.config.priors import check_name, is_field, is_fixed, size_of
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.control import Control, Parameter
from parallel_repcnld.inputs.pest.covariance import read_covariance
from parallel_repcnld.problems.program.program import UNWEIGHTED

Entry = dict[str, Any]
MOST_LINES = 16


class CasePrior:
    def __init__(self, control: Control, changes: Mapping[str, Entry]) -> None:
        self._control, every = control, control.parameters
        self._changes = self._by_parameter(changes)
        self._sd, self.correlations, self._source = self._covariance()
        is_bounded = control.option("ies_enforce_bounds")
        self._is_bounded = not is_bounded or is_bounded.text.lower() not in ("false", "0")
        self.entries: dict[str, Entry] = {}  # as [parameters] has them, with PEST's names as labels
        self._lines: dict[str, str] = {}
        free: list[Parameter] = []
        for members in self._alike():
            self._add(members)
            free += members
        if not free:
            raise InputError(f"Every parameter of {control.path} is fixed. Give one a prior.")
        place = {name: index for index, name in enumerate(every)}
        self._free = [place[each.name] for each in free]
        self._held = np.array(
            [self._changes.get(e, {}).get("value", every[e].value) for e in every]
        )
        tied = [each for each in every.values() if each.parent and each.name not in self._changes]
        self._tied, self._parents = [place[e.name] for e in tied], [place[e.parent] for e in tied]
        self._ratios = np.array([each.value / every[each.parent].value for each in tied])
        self._scales, self._offsets = np.array([(e.scale, e.offset) for e in every.values()]).T
        self._fields = [
            _Field([each for each in free if self._field_of(each) == name], place, self._is_bounded)
            for name in self.entries
            if is_field(self.entries[name])
        ]

    def values(self, xi: Array) -> Array:
        """What the program is given, for every parameter in the control file's order."""
        values = self._held.copy()
        values[self._free] = xi
        for each in self._fields:
            values[each.places] = each.values(values[each.places])
        values[self._tied] = self._ratios * values[self._parents]
        return np.asarray(values * self._scales + self._offsets)

    def description(self) -> str:
        held = len(self._held) - len(self._free) - len(self._tied)
        lines = [
            f"prior: normal about parval1, {self._source}"
            + ", truncated at the bounds" * self._is_bounded
            + f"; {len(self._free):,} adjustable, {held:,} fixed and {len(self._tied):,} tied"
        ]
        alike: dict[str, list[str]] = {}
        for name, text in self._lines.items():
            alike.setdefault(text, []).append(name)
        for text, names in list(alike.items())[:MOST_LINES]:
            more = f" and {len(names) - 3} more groups, each" if len(names) > 3 else ""
            lines.append(f"{', '.join(names[:3])}{more}: {text}")
        lines += [f"and {len(alike) - MOST_LINES:,} more, which the result lists"] * (
            len(alike) > MOST_LINES
        )
        return "\n  ".join(lines)

    def _by_parameter(self, changes: Mapping[str, Entry]) -> dict[str, Entry]:
        """An entry for a group stands for its adjustable parameters. One's own comes before it."""
        found: dict[str, Entry] = {}
        every, own = self._control.parameters, {}
        for given, entry in changes.items():
            name = given.lower()
            members = [e for e in every.values() if e.group == name and e.is_adjustable]
            if name in every and not (is_field(entry) or size_of(entry)):
                own[name] = entry
            elif not members:
                known = [*dict.fromkeys(each.group for each in every.values()), *every]
                raise InputError(
                    f"[parameters] has {given}, which is no parameter or adjustable group of "
                    f"{self._control.path.name}. {nearest(name, known)}"
                )
            elif is_field(entry):
                found |= {each.name: {**entry, "group": name} for each in members}
            elif size_of(entry) not in (None, len(members)):
                raise InputError(
                    f"parameters.{given} has size {size_of(entry)}, and the group has "
                    f"{len(members)} adjustable parameters. Give one number, or one for each."
                )
            else:
                for index, each in enumerate(members):
                    numbers = ((key, value) for key, value in entry.items() if key != "size")
                    found[each.name] = {
                        k: v[index] if isinstance(v, list) else v for k, v in numbers
                    }
        if torn := [name for name in own if is_field(found.get(name))]:
            raise InputError(
                f"[parameters] has both {torn[0]} and a field for its group. Remove one."
            )
        return found | own

    def _covariance(self) -> tuple[dict[str, float], list[tuple[list[str], Array]], str]:
        """Each sd, as transformed; the correlations of blocks; and where these come from."""
        control, correlations = self._control, []
        own = [e for e in control.parameters.values() if e.is_adjustable]
        sd = {each.name: control.prior_sd(each) for each in own if each.name not in self._changes}
        source = f"with {control.positive('par_sigma_range', 4.0):g} sd between the bounds"
        if any(each.sd for each in own):
            source += " or the stated standard_deviation"
        if not (line := control.option("parcov")):
            return sd, [], f"independent, {source}"
        path = words.existing(control.path.parent, line.text, "parcov", line.place)
        blocks = read_covariance(path, list(control.parameters), list(sd))
        for names, covariance in blocks:
            if not (variances := np.diag(covariance)).min() > 0:
                raise InputError(
                    f"{path} gives {names[variances.argmin()]} no positive variance. Give it "
                    "one, or fix the parameter."
                )
            roots = np.sqrt(variances)
            sd |= zip(names, roots.tolist(), strict=True)
            correlations += [(names, covariance / roots / roots[:, None])] * (len(names) > 1)
        count = sum(len(each.names) for each in blocks)
        rest = f" and the rest independent {source}" * (count < len(sd))
        return sd, correlations, f"with the covariance of {line.text} for {count:,}{rest}"

    def _field_of(self, each: Parameter) -> str | None:
        return self._changes.get(each.name, {}).get("group")

    def _entry(self, each: Parameter) -> Entry:
        if each.name in self._changes:
            return self._changes[each.name]
        bounds = {"lower": each.lower, "upper": each.upper} if self._is_bounded else {}
        if each.transform == "log":
            numbers = {"median": each.value, "log_sd": self._sd[each.name] * math.log(10)}
            return {"prior": "truncated-" * self._is_bounded + "lognormal", **numbers, **bounds}
        numbers = {"mean": each.value, "sd": self._sd[each.name]}
        return {"prior": "truncated-" * self._is_bounded + "normal", **numbers, **bounds}

    def _alike(self) -> Iterator[list[Parameter]]:
        """The free parameters of one group and one family."""
        kinds: dict[tuple[Any, ...], list[Parameter]] = {}
        for each in self._control.parameters.values():
            if (each.is_adjustable or each.name in self._changes) and not is_fixed(
                entry := self._entry(each)
            ):
                kinds.setdefault((each.group, entry["prior"], *sorted(entry)), []).append(each)
        return iter(kinds.values())

    def _add(self, members: list[Parameter]) -> None:
        entries, group = list(map(self._entry, members)), members[0].group
        entry = {key: each for key, each in entries[0].items() if key != "group"}
        if is_field(entry):
            self.entries[group] = entry | {"size": len(members)}
            scale = "log₁₀ of " * (members[0].transform == "log")
            self._lines[group] = f"{scale}its {len(members):,} values are a Matérn field"
            return
        shown = []
        for key in (each for each in entry if each not in ("prior", "units")):
            values = [each[key] for each in entries]
            entry[key] = values if min(values) < max(values) else values[0]
            ends = dict.fromkeys(f"{each:.4g}" for each in (min(values), max(values)))
            shown.append(f"{key} {' to '.join(ends)}")
        name = self._spare_name(group)
        self.entries[name] = entry | {"size": len(members), "labels": [e.name for e in members]}
        changed = ", from [parameters]" * any(each.name in self._changes for each in members)
        self._lines[name] = f"{len(members):,} {entry['prior']}, with {', '.join(shown)}{changed}"

    def _spare_name(self, group: str) -> str:
        """For the variable that holds these, which must be no parameter's or observation's."""
        try:
            check_name(group, "")
        except ValueError:
            group = "parameters"
        taken = self.entries, self._control.parameters, self._control.observations, [UNWEIGHTED]
        while any(group in each for each in taken):
            group += "_group"
        return group


class _Field:
    """A group's transformed values are its field, plus each parval1's offset from their mean."""

    def __init__(self, members: list[Parameter], place: dict[str, int], is_bounded: bool) -> None:
        if len({each.transform for each in members}) > 1:
            raise InputError(
                f"The group {members[0].group} mixes the transforms log and none, so it cannot "
                "be one field. Give all its parameters the same."
            )
        self.places, self._is_log = [place[e.name] for e in members], members[0].transform == "log"
        centres = np.array([each.transformed(each.value) for each in members])
        self._offsets = centres - centres.mean()
        bounds = np.array([(each.lower, each.upper) for each in members]).T
        self._bounds = bounds if is_bounded else (-np.inf, np.inf)

    def values(self, field: Array) -> Array:
        values = field + self._offsets
        return np.asarray((10**values if self._is_log else values).clip(*self._bounds))
