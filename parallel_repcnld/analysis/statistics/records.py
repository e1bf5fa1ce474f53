"""What a summary holds. NaN marks what a run cannot tell; docs/diagnostics.md defines the rest."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from parallel_repcnld.analysis.statistics.estimates import Estimate
from parallel_repcnld.analysis.wording import strict
from parallel_repcnld.storage.schedule import Move


@dataclass(frozen=True)
class Level:
    temperature: float
    fidelity: str
    step_size: float
    acceptance: float
    seconds: dict[str, float]


@dataclass(frozen=True)
class Pair:
    """Swaps between the level `colder` and the next."""

    colder: int
    attempted: int
    passed: int
    accepted: int
    first_stage_rate: float
    final_rate: float


@dataclass(frozen=True)
class Energy:
    """Lags and the integrated time are in steps, whatever the thinning."""

    lags: list[int]
    autocorrelation: list[float]
    integrated_time: float
    ess_bulk: float = math.nan
    r_hat: float = math.nan
    stray: float = math.nan
    drift: float = math.nan
    gap: float = math.nan


@dataclass(frozen=True)
class ModeShare:
    share: float
    mcse: float
    weight: float  # by its Laplace approximation
    energy: float
    visits: int  # unbroken stays, over all chains
    ess: float  # of the indicator that a draw lies in it, as are the next two
    r_hat: float
    drift: float = math.nan


@dataclass(frozen=True)
class Search:
    """The survey's work, and the move that warm-up chose."""

    descents: int
    unfinished: int
    is_open: bool
    move: str
    kicks: int = 0
    climbs: int = 0  # none unless descents from the prior kept ending somewhere new
    at_top: int = 0  # the climbs that reached the best mode
    is_cut: bool = False  # by the wall time
    has_shifts: bool = False
    copies: int = 1  # of each mode, under exchanges of like blocks
    probes: int = 0
    shelves: int = 0  # among the modes
    spent_budget: int = 0  # the solves that were too few for a whole search
    share: int = 0  # of the run's budget, if that and not the wall time has cut it
    members: int = 0  # of an ensemble that has spared it most of its descents
    dimples: Sequence[int] = ()  # modes, from 0, that local moves leave and that count for the best


@dataclass(frozen=True)
class Component:
    weight: float
    share: float
    missed: bool


@dataclass(frozen=True)
class Reason:
    text: str
    count: int


@dataclass(frozen=True)
class Cut:
    """More than a trace of one model's solves failed.

    If it `reaches_draws`, the counts are the cold chain's after warm-up; else the whole run's.
    """

    fidelity: str
    failed: int
    solves: int
    reaches_draws: bool
    reasons: list[Reason]  # over the whole run, the commonest first


@dataclass(frozen=True)
class Reading:
    index: int
    place: str | None
    point: list[float] | None
    time: float | None
    value: float
    noise_sd: float
    prediction: float  # the mean over the draws
    distance: float  # the root mean square of the residual over the draws, in noise sd


@dataclass(frozen=True)
class Fit:
    poor: bool
    readings: int
    rms_residual: float  # in noise sd
    far_readings: int
    worst: list[Reading]
    # Of mean residuals that follow one another in time or along a line, for independent noise.
    serial_correlation: float = math.nan


@dataclass(frozen=True)
class Evidence:
    log: float  # of ∫ p(data | ξ) p(ξ) dξ
    error: float


@dataclass(frozen=True)
class Ensemble:
    method: str  # "smoother", "emulator" or "fits"
    members: int
    failed: int  # beside those
    round: int
    solves: int
    is_whole: bool  # the smoother had made all its updates
    rms_residual: float  # in noise sd
    # For each named parameter and quantity, the chains' mean less its own, in the chains' sd.
    moved: dict[str, float] = field(default_factory=dict)
    # With few members: how far the typical parameter's mean has moved, in its prior's sd.
    chance_shift: float = math.nan


@dataclass(frozen=True)
class Forecast:
    """The 5 %, 50 % and 95 % quantiles. The prior's are of the ensemble's first round."""

    name: str
    prior: list[float]
    posterior: list[float]


@dataclass(frozen=True)
class Budget:
    solves: int
    spent: int
    is_spent: bool  # it has ended the run


@dataclass(frozen=True)
class Finding:
    """What one check of the verdict has to say."""

    text: str
    caveat: str = field(default="", kw_only=True)  # a clause for the verdict's own line


@dataclass(frozen=True)
class Fault(Finding):
    """A reason not to trust the draws, with its remedy unless that is more steps."""

    growth: float = math.inf  # the factor by which the run must grow; ∞ if no length would do
    is_doubtful: bool = False  # only its lasting through a long run shows that none would
    is_final: bool = False  # it makes the later checks of its group meaningless
    needs_new_run: bool = False  # its remedy is one that a resume would refuse


@dataclass(frozen=True)
class Summary:
    problem: str
    method: str
    status: str
    chains: int
    draws: int
    draws_used: int
    thin: int
    min_ess_bulk: float
    min_ess_tail: float
    max_r_hat: float
    elapsed_seconds: float
    ess_per_second: float
    ess_per_fine_solve: float
    round_trips: int
    model_error_sd: float
    solves: dict[str, int]
    energy: Energy
    levels: list[Level]
    swaps: list[Pair]
    components: list[Component]
    parameters: list[Estimate]
    converged: bool = False
    advice: list[str] = field(default_factory=list)
    verdict: str = "Not converged"
    caveats: list[str] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    fit: Fit | None = None
    ranks: list[dict[str, float]] = field(default_factory=list)
    modes: list[ModeShare] = field(default_factory=list)
    search: Search | None = None
    basis: list[str] = field(default_factory=list)  # what the verdict rests on, and cannot know
    quantities: list[Estimate] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # by an estimate's name
    findings: list[Finding] = field(default_factory=list)
    evidence: Evidence | None = None
    sorted_blocks: list[Estimate] = field(default_factory=list)  # of like ones, in each draw
    schedule: list[Move] = field(default_factory=list)
    fields: list[str] = field(default_factory=list)  # variables that hold their weights or values
    answer: str = "chains"  # or "ensemble". `parameters`, `quantities` and `fit` describe it.
    ensemble: Ensemble | None = None
    budget: Budget | None = None
    forecasts: list[Forecast] = field(default_factory=list)

    @property
    def faults(self) -> list[Fault]:
        return [each for each in self.findings if isinstance(each, Fault)]

    def to_dict(self) -> dict[str, Any]:
        """Ready for strict JSON. The findings are there as `advice` and `caveats`."""
        return strict({key: each for key, each in asdict(self).items() if key != "findings"})
