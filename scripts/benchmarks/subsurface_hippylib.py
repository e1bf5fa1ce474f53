"""hIPPYlib's side of the race, which is run with the Python that setup-hippylib prints.

    subsurface_hippylib.py pose PROBLEM.npz
    subsurface_hippylib.py chain PROBLEM.npz SEED PIPE

The figures are those of hIPPYlib's tutorial on MCMC for the coefficient of a Poisson equation.
"""

import os
import sys
from typing import Any

import dolfin as dl
import hippylib as hp
import numpy as np
from hippylib.mcmc import kernels

CELLS, SENSORS, RELATIVE_NOISE = 32, 300, 0.005
GAMMA, DELTA, ANISOTROPY = 0.1, 0.5, (2.0, 0.5, np.pi / 4)
EIGENPAIRS, OVERSAMPLING, STEP = 100, 20, 0.9


class Tutorial:
    def __init__(self, seed: int) -> None:
        # Its own stream cannot be seeded, so the kernels get another.
        self._random = kernels.parRandom = hp.Random(seed=seed)
        np.random.seed(seed)
        mesh = dl.UnitSquareMesh(CELLS, CELLS)
        self.states, self.fields = (dl.FunctionSpace(mesh, "P", degree) for degree in (2, 1))
        ends = "on_boundary && (near(x[1], 0) || near(x[1], 1))"
        held = dl.DirichletBC(self.states, dl.Expression("x[1]", degree=1), ends)
        zero = dl.Constant(0.0)

        def residual(u: Any, m: Any, v: Any) -> Any:
            return (dl.exp(m) * dl.inner(dl.grad(u), dl.grad(v)) - zero * v) * dl.dx

        spaces, at_rest = (
            [self.states, self.fields, self.states],
            dl.DirichletBC(self.states, zero, ends),
        )
        pde = hp.PDEVariationalProblem(spaces, residual, held, at_rest, is_fwd_linear=True)
        tensor = dl.CompiledExpression(hp.ExpressionModule.AnisTensor2D(), degree=1)
        tensor.set(*ANISOTROPY)
        # On so small a mesh, a direct solver is quicker than its default.
        prior = hp.BiLaplacianPrior(
            self.fields, GAMMA, DELTA, tensor, robin_bc=True, solver_type="lu"
        )
        self.sensors = np.random.RandomState(1).uniform(0.05, 0.95, (SENSORS, 2))
        reader = hp.assemblePointwiseObservation(self.states, self.sensors)
        self.model = hp.Model(pde, prior, hp.DiscreteStateObservation(reader))
        sides = dl.MeshFunction("size_t", mesh, 1, 0)
        dl.CompiledSubDomain("near(x[1], 0)").mark(sides, 1)
        self._bottom = dl.ds(1, domain=mesh, subdomain_data=sides)

    def eval(self, solved: list[Any]) -> float:
        """The quantity of interest: the logarithm of the flux through the bottom."""
        u, m = (
            hp.vector2Function(solved[0], self.states),
            hp.vector2Function(solved[1], self.fields),
        )
        return float(np.log(dl.assemble(dl.exp(m) * u.dx(1) * self._bottom)))

    def solve(self, field: Any) -> list[Any]:
        solved = [
            self.model.generate_vector(hp.STATE),
            field,
            self.model.generate_vector(hp.ADJOINT),
        ]
        self.model.solveFwd(solved[0], solved)
        return solved

    def observe(self, data: np.ndarray, noise_sd: float) -> None:
        self.model.misfit.d[:] = data
        self.model.misfit.noise_variance = noise_sd**2

    def white_noise(self) -> Any:
        self.model.prior.init_vector(noise := dl.Vector(), "noise")
        self._random.normal(1.0, noise)
        return noise

    def find_map(self, iterations: int) -> list[Any]:
        settings = hp.ReducedSpaceNewtonCG_ParameterList()
        settings["max_iter"], settings["GN_iter"] = iterations, min(5, iterations - 1)
        settings["rel_tolerance"], settings["abs_tolerance"] = 1e-6, 1e-12
        settings["globalization"], settings["print_level"] = "LS", -1
        solver = hp.ReducedSpaceNewtonCG(self.model, settings)
        return list(solver.solve([None, self.model.prior.mean.copy(), None]))

    def laplace_fit(self) -> Any:
        best, prior = self.find_map(25), self.model.prior
        self.model.setPointForHessianEvaluations(best, gauss_newton_approx=False)
        hessian = hp.ReducedHessian(self.model, misfit_only=True)
        probes = hp.MultiVector(best[hp.PARAMETER], EIGENPAIRS + OVERSAMPLING)
        self._random.normal(1.0, probes)
        pairs = hp.doublePassG(hessian, prior.R, prior.Rsolver, probes, EIGENPAIRS)
        fit = hp.GaussianLRPosterior(prior, *pairs)
        fit.mean = best[hp.PARAMETER]  # its constructor ignores a mean
        return fit


class Trace:
    """Answers each byte on stdin with the solves since the last, and a draw of the field."""

    def __init__(self, pipe: int, calls: dict[str, int], size: int) -> None:
        self._pipe, self._calls, self._told = os.fdopen(pipe, "wb"), calls, sum(calls.values())
        self._send(np.zeros(size))  # ready

    def append(self, current: Any, _: float) -> None:
        self._send(current.m[:])

    def _send(self, field: np.ndarray) -> None:
        solves, self._told = sum(self._calls.values()) - self._told, sum(self._calls.values())
        self._pipe.write(np.append(solves, field).tobytes())
        self._pipe.flush()
        if not os.read(0, 1):
            sys.exit()


def pose(path: str) -> None:
    """The prior's covariance is A⁻¹ M A⁻¹. Both sides are compared at the true field."""
    tutorial = Tutorial(seed=1)
    model, truth = tutorial.model, tutorial.model.generate_vector(hp.PARAMETER)
    model.prior.sample(tutorial.white_noise(), truth)
    solved = tutorial.solve(truth)
    exact = (model.misfit.B * solved[0])[:]
    noise_sd = RELATIVE_NOISE * np.abs(exact).max()
    data = exact + noise_sd * np.random.default_rng(1).standard_normal(SENSORS)
    tutorial.observe(data, noise_sd)
    _, prior_energy, misfit = model.cost(solved)
    tutorial.find_map(2)  # compiles its forms
    np.savez(
        path,
        nodes=tutorial.fields.tabulate_dof_coordinates(),
        root=np.linalg.solve(model.prior.A.array(), np.linalg.cholesky(model.prior.M.array())),
        sensors=tutorial.sensors,
        data=data,
        noise_sd=noise_sd,
        truth=truth[:],
        at_truth=[misfit, prior_energy, tutorial.eval(solved)],
    )


def chain(problem: str, seed: str, pipe: str) -> None:
    tutorial, posed = Tutorial(int(seed)), np.load(problem)
    tutorial.observe(posed["data"], float(posed["noise_sd"]))
    tutorial.eval(tutorial.find_map(2))  # loads its compiled forms before the clock starts
    trace = Trace(int(pipe), tutorial.model.problem.n_calls, len(posed["root"]))
    fit = tutorial.laplace_fit()
    unused, start = (tutorial.model.generate_vector(hp.PARAMETER) for _ in range(2))
    fit.sample(tutorial.white_noise(), unused, start, add_mean=True)
    kernel = hp.gpCNKernel(tutorial.model, fit)
    kernel.parameters["s"] = STEP
    sampler = hp.MCMC(kernel)
    sampler.parameters.update(burn_in=0, number_of_samples=10**9, print_level=0)
    sampler.run(start, tutorial, trace)


if __name__ == "__main__":
    dl.set_log_active(False)
    {"pose": pose, "chain": chain}[sys.argv[1]](*sys.argv[2:])
