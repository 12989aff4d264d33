"""The notebook that people price their own parameters with."""

import numpy as np
import pandas as pd
import pytest
from in_process import run_cells
from scipy import integrate, stats

NAME = "beyond/rough_heston"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    return run_cells(NAME, tmp_path_factory.mktemp("heston"), steps=32, paths=20_000)


def test_its_table_and_its_verdicts_on_a_coarse_mesh(notebook):
    table = pd.read_csv(f"{notebook.out}/tables/rough_heston.csv")
    assert list(table) == ["strike", "price", "se", "fourier"]
    assert table["fourier"][2] == pytest.approx(0.056832, abs=1e-6)  # QuantLib
    found = pd.read_csv(f"{notebook.out}/tables/claims.csv", index_col="claim")["verdict"]
    assert found["rough_heston.simulation"] == "supported"
    assert found["rough_heston.other_parameters"] == "refuted"


@pytest.mark.parametrize("T, nu, rho", [(1, 0.3, -0.7), (0.1, 1, -0.9), (3, 0.5, 0.4)])
def test_the_fourier_price_is_hestons_at_one_half(notebook, T, nu, rho):
    v0, theta, speed = 0.03, 0.05, 1.5

    def integrand(u, strike):
        z = 0.5 + 1j * u
        b = speed - rho * nu * z
        d = np.sqrt(b**2 - nu**2 * (z**2 - z))
        g, decay = (b - d) / (b + d), np.exp(-d * T)
        C = speed * theta * ((b - d) * T - 2 * np.log((1 - g * decay) / (1 - g)))
        D = (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp((C + D * v0) / nu**2 - 1j * u * np.log(strike)).real / (u**2 + 0.25)

    integrals = [integrate.quad(integrand, 0, 5000, (k,), limit=2000)[0] for k in notebook.K]
    expected = np.minimum(notebook.K, 1) - np.sqrt(notebook.K) / np.pi * integrals
    model = notebook.Heston(0.5, v0, theta, speed, nu, rho, T)
    value, error = notebook.true_value(model, notebook.K)
    assert value == pytest.approx(expected, abs=1e-7)
    assert np.abs(value - expected).max() < error.max() + 1e-9


def test_one_step_is_inverse_gaussian(notebook):
    model = notebook.model
    (k,), (g,) = notebook.cell_integrals(model, 1)
    mean, shape = g / (1 + model.speed * k), (g / (model.nu * k)) ** 2
    U, Z = notebook.ivi(model, 1, 20_000, np.random.default_rng(0))
    assert stats.kstest(U, stats.invgauss(mean / shape, scale=shape).cdf).pvalue > 0.001
    assert (1 + model.speed * k) * U - model.nu * k * Z == pytest.approx(g)


@pytest.mark.parametrize(
    "change",
    [{"hurst": 0.02}, {"hurst": 0.45}, {"T": 0.1}, {"T": 3}, {"nu": 1}, {"rho": 0.6}, {"v0": 0}],
    ids=str,
)
def test_the_simulation_has_the_price_of_its_transform(notebook, change):
    model = notebook.replace(notebook.model, **change)
    value, se, enough = notebook.simulate(model, 16, 40_000, 1)
    assert enough.sum() >= 4
    assert (np.abs(value - notebook.fourier(model, 16, notebook.K)) < 4 * se)[enough].all()


def test_the_paths_do_not_amplify_rounding(notebook):
    model = notebook.replace(notebook.model, nu=1)
    nearby = notebook.replace(model, nu=1 + 2**-52)
    U, V = (notebook.ivi(m, 256, 500, np.random.default_rng(0))[0] for m in (model, nearby))
    assert np.abs(U / V - 1).max() < 1e-11


def test_a_large_bias_and_a_strike_out_of_reach_are_said(tmp_path, capsys):
    run_cells(NAME, tmp_path, steps=8, paths=2000, strikes=[1.0, 5.0])
    said = capsys.readouterr().out
    assert "The bias is too large" in said and "at these strikes: 5." in said


@pytest.mark.parametrize(
    "bad",
    [
        {"hurst": 0.7},
        {"v0": -0.1},
        {"v0": 0, "theta": 0},
        {"nu": float("nan")},
        {"rho": -1.2},
        {"T": 0},
        {"strikes": [90, 100]},
        {"strikes": []},
        {"steps": 0},
        {"steps": 1, "nu": 3, "rho": 0.9},
        {"paths": 2},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(tmp_path, bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
        run_cells(NAME, tmp_path, **bad)
