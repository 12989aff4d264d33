"""The schemes as plain loops over their formulas, and equations of every shape to run them on.

Everything here is in one layout: x is (d, P), g is (d, m, P), g' is (d, m, d, P), dW is (N, m, P).
"""

from dataclasses import dataclass, replace

import numpy as np

import svie


@dataclass
class Case:
    equation: svie.Equation
    d: int
    m: int

    def _call(self, function, t, x):
        return np.asarray(function(t, x if self.system else x[0]))

    @property
    def system(self):
        return np.ndim(self.equation.x0) == 1

    @property
    def exponents(self):
        return [
            np.broadcast_to(e, self.d)[:, None] for e in (self.equation.alpha, self.equation.beta)
        ]

    def f(self, t, x):
        return self._call(self.equation.drift, t, x).reshape(self.d, -1)

    def g(self, t, x):
        value = self._call(self.equation.diffusion, t, x)
        if self.equation.noise_dim is None:
            return np.eye(self.d)[..., None] * value.reshape(self.d, 1, -1)
        return value.reshape(self.d, self.m, -1)

    def slope(self, t, x):
        """By the complex step, which is exact to rounding."""
        steps = 1e-30j * np.eye(self.d)[..., None]
        return np.stack([self.g(t, x + step).imag * 1e30 for step in steps], axis=2)

    def with_derivative(self):
        """Return this case with g' given, in its documented shape."""

        def derivative(t, x):
            full = self.slope(t, x.reshape(self.d, -1))
            if self.equation.noise_dim is None:
                return full.sum(axis=1) if self.system else full[0, 0, 0]
            return full if self.system else full[0, :, 0]

        return Case(replace(self.equation, diffusion_derivative=derivative), self.d, self.m)

    def free(self, t, paths):
        forcing = self.equation.forcing(t) if self.equation.forcing else 0
        return np.reshape(self.equation.x0 + np.array(forcing), (-1, 1)) + np.zeros((self.d, paths))

    def increments(self, mesh, paths, seed=0):
        return svie.brownian_increments(mesh, paths, seed=seed, noise_dim=self.m)

    def solve(self, mesh, dW, **options):
        one = not self.system and self.equation.noise_dim is None
        x = svie.solve(self.equation, mesh, dW=dW[:, 0] if one else dW, **options).x
        assert x.ndim == 2 + self.system
        return x.reshape(len(x), self.d, -1)


def case(shape, alpha=0.6, beta=0.1):
    """Nonlinear, coupled and time-dependent; systems have their own exponents per component."""
    if shape.startswith("scalar"):
        common = dict(alpha=alpha, beta=beta, x0=1.0, forcing=lambda t: np.sin(t) + 0.1)
        drift = lambda t, x: (1 - alpha) * (t - 0.3 * np.sin(x))  # noqa: E731
    else:
        common = dict(
            alpha=[alpha, alpha / 2],
            beta=[beta / 2, beta],
            x0=[1.0, -0.5],
            forcing=lambda t: [t, np.cos(t)],
        )
        drift = lambda t, x: (1 - alpha) * (t - 0.3 * np.sin(x + x[::-1] / 2))  # noqa: E731
    diffusion, d, m, noise_dim = {
        "scalar": (lambda t, x: np.cos(x / 2 + t), 1, 1, None),
        "scalar_noises": (lambda t, x: np.array([np.cos(x), np.sin(x + t) / 2]), 1, 2, 2),
        "diagonal": (lambda t, x: np.cos(x / 2 + t + x[::-1] / 3), 2, 2, None),
        "system": (
            lambda t, x: np.stack([np.cos(x + t), np.sin(x[::-1]), np.cos(x * x[0])], axis=1) / 2,
            2,
            3,
            3,
        ),
    }[shape]
    return Case(svie.Equation(drift, diffusion, noise_dim=noise_dim, **common), d, m)


SHAPES = ["scalar", "scalar_noises", "diagonal", "system"]


def integral(t, left, right, exponent):
    return ((t - left) ** (1 - exponent) - (t - right) ** (1 - exponent)) / (1 - exponent)


def times(g, dW):
    return (g * dW).sum(axis=1)


def euler(case, t, dW, implicit=False, averaged=False):
    """(3.6). The implicit step is found by fixed-point iteration."""
    alpha, beta = case.exponents
    x, f, noise = [case.free(0.0, dW.shape[-1])], [], []
    for n in range(1, len(t)):
        noise.append(times(case.g(t[n - 1], x[-1]), dW[n - 1]))
        f.append(0 if implicit else case.f(t[n - 1], x[-1]))
        known = case.free(t[n], dW.shape[-1])
        for i in range(n):
            mean = integral(t[n], t[i], t[i + 1], beta) / (t[i + 1] - t[i])
            known += integral(t[n], t[i], t[i + 1], alpha) * f[i]
            known += (mean if averaged else (t[n] - t[i]) ** -beta) * noise[i]
        new = known
        for _ in range(60 * implicit):
            f[-1] = case.f(t[n], new)
            new = known + integral(t[n], t[n - 1], t[n], alpha) * f[-1]
        x.append(new)
    return np.array(x)


def milstein(case, s, dW, parts):
    """(3.13) on the mesh s[::parts], with both correction terms summed over the cells of s."""
    alpha, beta = case.exponents
    t = s[::parts]
    x = [case.free(0.0, dW.shape[-1])]

    def mean(time, k):
        return integral(time, s[k], s[k + 1], beta) / (s[k + 1] - s[k])

    def kick(k):
        return times(case.g(t[k // parts], x[k // parts]), dW[k])

    integrand = []
    for n in range(1, len(t)):
        i = n - 1
        for k in range(i * parts, n * parts):
            history = sum((mean(s[k], j) - mean(t[i], j)) * kick(j) for j in range(i * parts))
            local = sum(mean(s[k], j) * kick(j) for j in range(i * parts, k))
            change = (case.slope(t[i], x[i]) * (history + local)).sum(axis=2)
            integrand.append(times(case.g(t[i], x[i]) + change, dW[k]))
        new = case.free(t[n], dW.shape[-1])
        new += sum(integral(t[n], t[j], t[j + 1], alpha) * case.f(t[j], x[j]) for j in range(n))
        x.append(new + sum(mean(t[n], k) * value for k, value in enumerate(integrand)))
    return np.array(x)


def regular_milstein(case, s, dW, parts):
    """(3.13) at beta = 0. Each fine cell adds the symmetric part of its own double integral."""
    alpha, _ = case.exponents
    t = s[::parts]
    x, noise = [case.free(0.0, dW.shape[-1])], 0
    for n in range(1, len(t)):
        g, slope, W = case.g(t[n - 1], x[-1]), case.slope(t[n - 1], x[-1]), 0 * dW[0]
        for cell in range((n - 1) * parts, n * parts):
            noise = noise + times(g, dW[cell])
            for j, k in np.ndindex(case.m, case.m):
                double = (W[k] + dW[cell, k] / 2) * dW[cell, j]
                double -= (j == k) * (s[cell + 1] - s[cell]) / 2
                noise = noise + (slope[:, j] * g[:, k]).sum(axis=1) * double
            W = W + dW[cell]
        drift = sum(integral(t[n], t[j], t[j + 1], alpha) * case.f(t[j], x[j]) for j in range(n))
        x.append(case.free(t[n], dW.shape[-1]) + drift + noise)
    return np.array(x)


def double_integral(s, j, k, beta):
    """The mean of (s - u)^-beta [u < s], over s in cell j and u in cell k of the mesh s."""

    def F(t):
        return max(t, 0) ** (2 - beta) / ((1 - beta) * (2 - beta))

    whole = F(s[j + 1] - s[k]) - F(s[j + 1] - s[k + 1]) - F(s[j] - s[k]) + F(s[j] - s[k + 1])
    return whole / ((s[j + 1] - s[j]) * (s[k + 1] - s[k]))


def sampler_constants(beta, M):
    """Return rho, c and the c of the antisymmetric part, on the step (0, 1)."""
    H = 0.5 - beta
    s = np.linspace(0, 1, M + 1)
    w = M * integral(1, s[:-1], s[1:], beta)
    below = sum(double_integral(s, j, k, beta) ** 2 for j in range(M) for k in range(j)) / M**2
    own = sum(double_integral(s, j, j, beta) ** 2 for j in range(M)) / M**2
    whole = 1 / (2 * H * (1 + 2 * H))
    return np.sqrt([1 / (2 * H) - w @ w / M, whole - below - 2 * own, whole - below])


def sampled_milstein(case, t, dW, z, xi, implicit=False):
    """Milstein's sampler. dW is on the sub-cells, z is (N, m, P) and xi is (N, m, m, P)."""
    alpha, _ = case.exponents
    beta = case.equation.beta
    H = 0.5 - beta
    M = len(dW) // len(z)
    s = np.interp(np.arange(len(dW) + 1) / M, np.arange(len(t)), t)
    rho, c, c_antisymmetric = sampler_constants(beta, M)
    x = [case.free(0.0, dW.shape[-1])]
    U = 0 * x[0]
    f, p, e = [], [], []
    for i in range(len(z)):
        n = i + 1
        h = t[n] - t[i]
        g = case.g(t[i], x[i])
        slope = case.slope(t[i], x[i])
        turned = xi[i].swapaxes(0, 1)
        Z = c * (xi[i] + turned) / 2 + c_antisymmetric * (xi[i] - turned) / 2
        for j in range(i * M, n * M):
            D = sum(double_integral(s, j, k, beta) * p[k] for k in range(j)) - U
            p.append(times(g, dW[j]))
            e.append(0)
            for outer in range(case.m):
                bracket = D * dW[j, outer]
                for inner in range(case.m):
                    square = dW[j, inner] * dW[j, outer] - (inner == outer) * h / M
                    double = double_integral(s, j, j, beta) * square
                    double += h ** (0.5 + H) * Z[inner, outer] / M
                    bracket += g[:, inner] * double
                e[j] += times(slope[:, outer], bracket)
        w = integral(t[n], s[: n * M], s[1 : n * M + 1], beta) / np.diff(s)[: n * M]
        U = np.tensordot(w, p, 1) + rho * h**H * times(g, z[i])
        f.append(0 if implicit else case.f(t[i], x[i]))
        known = case.free(t[n], dW.shape[-1]) + U + np.tensordot(w, e, 1)
        known += sum(integral(t[n], t[k], t[k + 1], alpha) * f[k] for k in range(n))
        new = known
        for _ in range(60 * implicit):
            f[i] = case.f(t[n], new)
            new = known + integral(t[n], t[i], t[n], alpha) * f[i]
        x.append(new)
    return np.array(x)
