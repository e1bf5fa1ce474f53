import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import Z_LIMIT, z_score

from parallel_repcnld import sample
from parallel_repcnld.sampling import paper

pytestmark = pytest.mark.slow

STEP_SIZE = 0.05
SCRIPT = f"""
import json, sys
sys.modules["mpi4py"] = sys.modules["h5py"] = None
sys.path.append({str(Path(__file__).parents[1])!r})
import numpy as np
from parallel_repcnld.config.presets import PAPER_ALGORITHM
from toy_models import Affine, make_ladder, plan_for

chains = {{}}
for method in ("pcnld", "repcnld", "m-repcnld"):
    keys = {{**PAPER_ALGORITHM["sampler"], **PAPER_ALGORITHM["swap"], "step_size": {STEP_SIZE}}}
    models = {{"fine": Affine(1.0), "coarse": Affine(1.0)}}
    ladder = make_ladder(plan_for(method=method, **keys), models, [1.0], 2.0, size=1)
    ladder.start(np.zeros(1), None)
    chains[method] = [ladder.step() or ladder.replicas[0].state.xi[0] for _ in range(15_000)]
print(json.dumps(chains))
"""


@pytest.fixture(scope="module")
def chains():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {method: np.array(chain) for method, chain in json.loads(done.stdout).items()}


@pytest.mark.parametrize("method", ["pcnld", "repcnld", "m-repcnld"])
def test_each_algorithm_runs_with_no_mpi_and_is_what_paper_runs(method, chains, monkeypatch):
    """The posterior is N(0.2, 0.8), and the bias at this step is far below the error."""
    chain, calls = chains[method], []
    assert abs(z_score(chain, 0.2)) < Z_LIMIT
    assert abs(z_score((chain - 0.2) ** 2, 0.8)) < Z_LIMIT

    from toy_models import Affine

    step = paper.exchange
    monkeypatch.setattr(paper, "exchange", lambda ladder: calls.append(step(ladder)))
    problem = {"data": [1.0], "noise_sd": 2.0, "prior_mean": [0.0], "progress": False}
    settings = {"sampler.step_size": STEP_SIZE}
    run = sample(
        lambda *_: Affine(1.0), paper=True, method=method, steps=200, settings=settings, **problem
    )
    assert len(calls) == 200
    assert np.array_equal(run.posterior.xi.values.ravel(), chain[:200])
