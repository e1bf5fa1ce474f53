"""Algorithm 1 of Ou, Zhang and Lin, which `--paper` runs.

    pCNLD       one replica, so a step is `langevin` alone
    repCNLD     two replicas of one model, at τ₁ < τ₂, and c = 1 in `swap`
    m-repCNLD   the hot replica has the coarse model, and c is `log_correction`

U = ½ (ξ − m)ᵀB⁻¹(ξ − m) + ψ(ξ). States are kept as z, with ξ = m + B^½ z.
"""

import math

from numpy.random import Generator

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.state import State
from parallel_repcnld.sampling.records import Info, Offers, Replicas, SwapTuning, Target, Tuning

DIVERGED_PRIOR_ENERGY = 1e12


def move(ladder: Replicas) -> None:
    """The first half of a step: every replica moves by `langevin`."""
    for replica in ladder.replicas.values():
        replica.move()


def exchange(ladder: Replicas) -> None:
    """The second half: the coordinator gathers the energies, tries `swap` and broadcasts."""
    take_states(ladder, ladder.decide_swaps(swap))


def take_states(ladder: Replicas, arrivals: dict[int, State]) -> None:
    """A state brings its solution along, so only a replica with another mesh solves again."""
    for level, replica in ladder.replicas.items():
        if level in arrivals:
            replica.state = replica.target.potential.with_value(arrivals[level])


def langevin(stream: Generator, state: State, target: Target, tuning: Tuning) -> tuple[State, Info]:
    """ξ' = ρ ξ + (1 − ρ)(m − B ∇ψ(ξ)) + β √τ B^½ w, with w ~ N(0, I). It is never rejected."""
    potential = target.potential
    state = potential.with_gradient(state)  # the costate equation
    if target.gradient(state) is None:
        return state, Info(False, divergence=potential.last_failure)
    noise = stream.standard_normal(len(state.position))
    moved = propose(state, force(state, target, tuning), noise, target, tuning)
    if not moved.prior_energy * target.prior_weight < DIVERGED_PRIOR_ENERGY:
        return state, Info(False, divergence="the state ran a million prior sd away")
    moved = potential.with_value(moved)  # the forward model, and with it the energy
    has_failed = moved.known[potential.fidelity].output is None
    return moved, Info(True, divergence=potential.last_failure if has_failed else None)


def coefficients(step_size: float) -> tuple[float, float]:
    """1 − ρ and β, where β = 2√(2δ)/(2 + δ) and ρ = √(1 − β²)."""
    return 2 * step_size / (2 + step_size), 2 * math.sqrt(2 * step_size) / (2 + step_size)


def force(state: State, target: Target, tuning: Tuning) -> Array:
    """a = R ∇V. In the paper V = U/τ and R = √τ, so a = (z + ∇ψ)/√τ."""
    root_weight, gradient = math.sqrt(target.prior_weight), target.gradient(state)
    if gradient is None:  # the metric's own Gaussian stands in for V, which gives pCN
        return root_weight * tuning.metric.inverse_root(state.position - tuning.metric.mean)
    return tuning.metric.root(gradient) / root_weight


def propose(state: State, force: Array, noise: Array, target: Target, tuning: Tuning) -> State:
    """z' = z + R (β w − (1 − ρ) a), which is the formula of `langevin` in z."""
    drift, beta = coefficients(tuning.step_size)
    scale = 1 / math.sqrt(target.prior_weight)
    change = tuning.metric.root((scale * beta) * noise - (scale * drift) * force)
    return target.potential.state_at(state.position + change)


def swap(stream: Generator, offers: Offers, tuning: SwapTuning) -> tuple[Offers, Info]:
    """Draws u from U[0, 1], and exchanges the two states if u < s."""
    cold, hot = offers
    passes = -stream.standard_exponential() < log_swap_rate(cold.energy, hot.energy, tuning)
    return ((hot, cold) if passes else offers), Info(passes)


def log_swap_rate(cold_energy: float, hot_energy: float, tuning: SwapTuning) -> float:
    """s = min(1, c · exp(τ_δ (U(ξ⁽¹⁾) − Ũ(ξ⁽²⁾))))."""
    gap = inverse_gap(tuning.cold_temperature, tuning.hot_temperature)
    return min(tuning.log_correction + gap * (cold_energy - hot_energy), 0.0)


def inverse_gap(cold: float, hot: float) -> float:
    """τ_δ = 1/τ₁ − 1/τ₂."""
    return 1 / cold - 1 / hot


def log_correction(kind: str, gap: float, error_ratio: float, observations: int) -> float:
    """c = (1 − (τ_δ + τ_δ²) r)^(n_d/2) as published, where r = σ̃²/σ_o²."""
    factor = {"published": -(gap + gap**2), "rederived": gap - gap**2, "none": 0.0}[kind]
    return 0.5 * observations * math.log1p(factor * error_ratio) if factor else 0.0


def error_ratio_bound(gap: float) -> float:
    """The published c exists only for r below this."""
    return 1 / (gap + gap**2)
