"""The moves for modes and ridges are exact with poor fits, and not without their corrections."""

import numpy as np
import pytest
from invariance import DATUM, NOISE, assert_verdict, drift_of_move
from support import Z_LIMIT
from toy_models import Banana, make_potential

from parallel_repcnld.sampling.metric import Metric
from parallel_repcnld.sampling.modes import Atlas, Mode
from parallel_repcnld.sampling.moves import jump, langevin, ridge, ridge_jump, surface, within_mode
from parallel_repcnld.sampling.records import Target, Tuning

pytestmark = pytest.mark.slow

FITS = [
    Metric(np.array([0.7, 0.3]), np.eye(2), np.full(2, 0.2)),
    Metric(np.array([0.5, -0.3]), np.eye(2), np.full(2, 0.7)),
]
ATLAS = Atlas(FITS, np.array([0.5, 0.5]))
MODES = [Mode(FITS[0], 0.0), Mode(FITS[1]._replace(mean=np.array([-0.2, -1.0])), 3.0)]


def whole_target(target, *_):
    return target


def score(move, tuning, mistake, monkeypatch, steps=2):
    if mistake:
        monkeypatch.setattr(*mistake)
    assert_verdict(drift_of_move(move, Banana(), 1.0, False, tuning, steps), mistake is None)


@pytest.mark.parametrize("mistake", [None, (within_mode, "share_of", whole_target)])
def test_a_step_in_its_mode_s_metric(mistake, monkeypatch):
    move = within_mode.wrap(langevin.step, ATLAS)
    score(move, Tuning(0.4, None), mistake, monkeypatch, steps=4)


@pytest.mark.parametrize(
    "mistake", [None, (jump, "share_of", whole_target), (jump, "log_proposal_ratio", lambda *_: 0)]
)
def test_a_jump(mistake, monkeypatch):
    score(jump.step, ATLAS, mistake, monkeypatch, steps=3)


def test_a_jump_between_modes_of_unequal_weight(monkeypatch):
    score(jump.step, Atlas.of(MODES), None, monkeypatch)


def test_a_ridge_step_without_its_determinant(monkeypatch):
    """test_invariance.py has the right one."""
    score(ridge.step, Tuning(0.5, None), (ridge, "log_volume_ratio", lambda *_: 0), monkeypatch)


@pytest.mark.parametrize("mistake", [None, (ridge_jump, "log_stretch", lambda *_: 0)])
def test_a_jump_between_ridges(mistake, monkeypatch):
    target = Target(make_potential(Banana(), [DATUM], NOISE), 1.0, False)
    score(ridge_jump.step, ridge_jump.Charts(MODES, target), mistake, monkeypatch)


class Waves:
    """Sheets of the surface lie so close that a long step can land on the next one."""

    def predict(self, xi):
        return np.sin(3 * xi[:1]) * np.exp(0.5 * xi[:1])

    def pullback(self, xi, weights):
        return weights * (3 * np.cos(3 * xi) + 0.5 * np.sin(3 * xi)) * np.exp(0.5 * xi)


@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize("checks_the_way_back", [True, False])
def test_a_ridge_step_flows_equally_both_ways_only_with_its_check(checks_the_way_back, monkeypatch):
    if not checks_the_way_back:
        monkeypatch.setattr(surface, "leads_back", lambda *_: (True, 0))
    random, potential = np.random.default_rng(0), make_potential(Waves(), [0.8], 0.6, size=1)
    points = random.normal(size=20_000)
    misfits = 0.5 * ((np.sin(3 * points) * np.exp(0.5 * points) - 0.8) / 0.6) ** 2
    changes = []
    for point in points[random.exponential(size=len(points)) > misfits][:4000]:
        state = potential.with_gradient(potential.state_at(np.array([point])))
        moved = ridge.step(random, state, Target(potential, 1.0, False), Tuning(1.9, None))[0]
        ends = np.array([point, moved.position[0]])
        changes.append(np.diff([ends, ends**2, np.cos(3 * ends) ** 2, np.sin(3 * ends)]).ravel())
    worst = np.abs(np.mean(changes, 0) / np.std(changes, 0)).max() * len(changes) ** 0.5
    assert (worst < Z_LIMIT) == checks_the_way_back
