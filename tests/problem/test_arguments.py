"""Every wrong argument is refused with its name."""

import subprocess
import sys

import numpy as np
import pytest

import svie

MESH = svie.graded_mesh(4)
NAN = float("nan")


def equation(**changes):
    given = dict(drift=lambda t, x: 0, diffusion=lambda t, x: 1, alpha=0.5, beta=0, x0=1)
    return svie.Equation(**given | changes)


def refused(message):
    return pytest.raises((TypeError, ValueError), match=message)


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(alpha=1), r"alpha must lie in \[-1, 1\), but got 1"),
        (dict(alpha=[0.1, -1.1]), "alpha must lie"),
        (dict(alpha=NAN), "alpha must be finite"),
        (dict(alpha="0.5"), "alpha must hold real numbers"),
        (dict(alpha=[]), "alpha must be a number or one"),
        (dict(beta=0.5), r"beta must lie in \[-1, 0.5\)"),
        (dict(beta=None), "needs beta, an exponent, or noise_kernel"),
        (dict(drift_kernel=np.exp), "drift_kernel replaces alpha, but both"),
        (dict(alpha=None, drift_kernel=0.3), "drift_kernel must be a function.*goes in alpha"),
        (dict(alpha=None, drift_kernel=[]), "drift_kernel must be a function"),
        (dict(alpha=None, drift_kernel=lambda t, s, u: 1), r"must be a function of \(lag\)"),
        (dict(beta=None, noise_kernel=[np.exp, 0.5]), r"exponent noise_kernel\[1\] must lie"),
        (dict(beta=None, noise_kernel=[np.exp, "a"]), r"noise_kernel\[1\].* must be a real"),
        (dict(beta=None, noise_kernel=[np.exp] * 2, x0=[1] * 3), "noise_kernel has 2 and x0"),
        (dict(beta=[0, 0], x0=[1, 2, 3]), "beta has 2 and x0 has 3"),
        (dict(x0=np.inf), "x0 must be finite"),
        (dict(x0=1j), "x0 must hold real numbers"),
        (dict(x0=[[1], [2]]), r"x0 must be a number or one.*\(2, 1\)"),
        (dict(x0=[1, [2, 3]]), "x0 must be a regular array"),
        (dict(x0=lambda rng, paths: rng.random((paths, 2))), "x0.*paths last"),
        (dict(x0=lambda rng, paths: rng.random()), "x0.*paths last"),
        (dict(x0=lambda rng: 1), r"x0 must be a function of \(rng, paths\)"),
        (dict(drift=lambda x: x), r"drift must be a function of \(t, x\), but takes \(x\)"),
        (dict(drift=np.sin), "drift must be a function"),
        (dict(diffusion=1.0), "diffusion must be a function"),
        (dict(diffusion_derivative=0), "diffusion_derivative must be a function"),
        (dict(forcing=lambda t, x: 0), "forcing must be a function"),
        (dict(noise_dim=0), "noise_dim must be a whole number"),
    ],
)
def test_equation(changes, message):
    with refused(message):
        equation(**changes)


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(equation=None), "equation must be a svie.Equation"),
        (dict(mesh=100), "mesh must be a 1-D array"),
        (dict(mesh=[0]), "mesh must be a 1-D array"),
        (dict(mesh=[1, 2]), "mesh must start at 0"),
        (dict(mesh=[0, 1, 1]), "mesh must be strictly increasing, but repeats 1.0 at index 2"),
        (dict(mesh=[0, 2, 1]), "mesh must be strictly increasing, but falls"),
        (dict(mesh=[0, NAN]), "mesh must be finite"),
        (dict(mesh=[0, 1e-320, 1]), "mesh has a step.*underflow"),
        (dict(method="Milstien"), "Did you mean 'milstein'"),
        (dict(method=3), "method must be one of"),
        (dict(paths=0), "paths must be a whole number"),
        (dict(paths=2.5), "paths must be a whole number"),
        (dict(paths=NAN), "paths must be a whole number"),
        (dict(paths=np.inf), "paths must be a whole number"),
        (dict(paths=True), "paths must be a whole number"),
        (dict(paths=10**10), "past the limit of 16 GiB.*save_at"),
        (dict(seed=-1), "seed must be at least 0"),
        (dict(seed=0.5), "seed must be an int"),
        (dict(tol=1e-15), "tol must be 0"),
        (dict(tol=-1), "tol must be 0"),
        (dict(tol=NAN), "tol must be finite"),
        (dict(dW=np.zeros((7, 4))), r"dW has shape \(7, 4\), but needs \(4, paths\).*transposed"),
        (dict(dW=np.zeros(4)), r"dW has shape \(4,\)"),
        (dict(dW=np.zeros((4, 0))), "dW has shape"),
        (dict(dW=np.full((4, 1), NAN)), "dW must be finite"),
        (dict(dW=np.zeros((4, 2)), paths=3), "paths is 3, but dW has 2"),
        (dict(noise_mesh=[0, 0.3, 1]), "mesh has the time 0.25, which is no node of noise_mesh"),
        (dict(save_at=[0.3]), "save_at has the time 0.3.*nearest is 0.25"),
        (dict(save_at=[2]), "save_at has the time 2"),
        (dict(save_at=[1, 0.5]), "save_at must be strictly increasing"),
        (dict(save_at=[0.5, 0.5 + 1e-16]), "save_at has the times.*same node"),
        (dict(save_at=[]), "save_at must list"),
        (dict(observe=lambda x: x), "observe must be a function"),
        (dict(observe=lambda t, x: x.mean(axis=1), paths=3), "observe returned shape.*last axis"),
        (dict(observe=lambda t, x: x.mean(axis=1)[:, None], paths=3), "observe returned shape"),
        (dict(observe=lambda t, x: None), "observe returned None"),
        (dict(implicit="yes"), "implicit must be True or False"),
        (dict(workers=-1), "workers must be a whole number"),
        (dict(executor=4), "executor must be a concurrent.futures.Executor"),
        (dict(progress="on"), "progress must be True or False"),
        (dict(equation=equation(forcing=lambda t: [1, 2])), "forcing returned"),
        (dict(equation=equation(beta=-0.1), method="milstein"), r"noise_mesh=svie.graded_mesh\(64"),
        (dict(equation=equation(beta=0.1), method="hybrid", dW=np.ones((4, 1))), "needs a seed"),
        (dict(equation=equation(x0=lambda rng, n: rng.random(n)), dW=np.ones((4, 1))), "a seed"),
        (dict(mesh=np.arange(2**20 + 2), method="em"), "tol=0.*limited to.*fast_em"),
    ],
)
def test_solve(options, message):
    with refused(message):
        svie.solve(**dict(equation=equation(), mesh=MESH) | options)


def scheme(equation, mesh, sample):
    return sample.dW


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(steps=8), "steps must be a list"),
        (dict(steps=[]), "steps must list"),
        (dict(steps=[4, 4]), "steps must list different"),
        (dict(steps=[4, 8.5]), "steps must be a whole number"),
        (dict(steps=[3, 8]), "divide reference_steps=64, but 3 does not: reference_steps=72"),
        (dict(reference_steps=4), "divide reference_steps=4"),
        (dict(reference_steps=8), "compared with itself"),
        (dict(reference_steps=2**40), "reference_steps is .* past the limit"),
        (dict(p=0.5), "p must be at least 1"),
        (dict(r=0), "r must be positive"),
        (dict(T=-1), "T must be positive"),
        (dict(method=scheme), "needs a reference_method"),
        (dict(reference_method="exact"), "reference_method must be one of"),
        (dict(reference_method=lambda mesh: 0), "reference_method must be a function"),
        (dict(method=scheme, reference_method="em"), r"method returned shape \(4, 9\).*\(5, 9\)"),
        (dict(method=scheme, reference_method=scheme, implicit=True), "apply to svie"),
        (dict(observe=lambda t, x: x[-1]), "observe returned shape.*every time first"),
    ],
)
def test_convergence_study(options, message):
    with refused(message):
        svie.convergence_study(**dict(equation=equation(), steps=[4, 8], paths=9) | options)


@pytest.mark.parametrize(
    "function, arguments, message",
    [
        (svie.graded_mesh, (0,), "n must be a whole number"),
        (svie.graded_mesh, (10**12,), "n is .* past the limit"),
        (svie.graded_mesh, (1000, 200), "r=200.*underflow"),
        (svie.graded_mesh, (1000, 1e-15), "r=1e-15.*coincide"),
        (svie.graded_mesh, (10, NAN), "r must be finite"),
        (svie.sum_of_exponentials, (1, 0.1, 1, 1e-6), "gamma must lie"),
        (svie.sum_of_exponentials, (0.5, 2, 1, 1e-6), "delta must lie"),
        (svie.sum_of_exponentials, (0.5, 0.1, 1, 1e-15), "tol must lie"),
        (svie.optimal_grading, (1, 0), "alpha must lie"),
        (svie.optimal_grading, (0.5, 0.1, "hybrid"), "method must be one of"),
    ],
)
def test_small_functions(function, arguments, message):
    with refused(message):
        function(*arguments)


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory with setrlimit")
def test_a_result_that_does_not_fit_is_refused_under_a_memory_cap():
    program = """
import resource, svie
equation = svie.Equation(lambda t, x: 0, lambda t, x: 1, alpha=0.5, beta=0, x0=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
mesh = svie.graded_mesh(10**4)
for paths in 10**5, 10**7:
    for call in (lambda: svie.solve(equation, mesh, paths=paths),
                 lambda: svie.brownian_increments(mesh, paths, seed=0)):
        try:
            call()
        except ValueError as error:
            print(error)
"""
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.count("save_at") == 4
    assert run.stdout.count("more than this process may have") == 2
