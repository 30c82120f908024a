"""Made-up experiments on well-known systems, to be fitted with no starts.

The search was tuned on `TUNING`. `SET_ASIDE` was written first and is only for measuring it.
"""

from dataclasses import dataclass, field

import numpy as np

from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request


def simulate(model, values, columns, responses):
    """Each response at these values, after its derivatives by them, as (values + 1, rows)."""
    rows = len(columns["t"])
    data = {**columns, **{name: np.ones(rows) for name in responses}}
    body = {"model": model, "data": data, "parameters": values}
    plan = plan_fit(Request.from_dict(body, Limits()))
    problem, found = plan.problem, {}
    for block in problem.objective.blocks:
        with np.errstate(all="ignore"):
            (tile,) = block.predictions(problem.given[None], problem.curves, tuple(values))
        found[plan.model.responses[block.output].column] = tile.values[:, 0]
    return found


@dataclass(frozen=True)
class Experiment:
    name: str
    model: str
    truth: dict[str, float]
    times: np.ndarray
    responses: tuple[str, ...]
    noise: float = 0.02
    """The standard deviation, as a share of that of each response."""
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    def data(self, seed=0):
        data, random = {"t": self.times, **self.columns}, np.random.default_rng(seed)
        for name, rows in simulate(self.model, self.truth, data, self.responses).items():
            data[name] = rows[-1] + random.normal(0, self.noise * rows[-1].std(), len(self.times))
        return data


def _even(last: float, count: int, first: float = 0.0) -> np.ndarray:
    return np.linspace(first, last, count)


def _doses(times: np.ndarray, amount: float, *at: float) -> dict[str, np.ndarray]:
    return {"amt": np.where(np.isin(times, at), amount, np.nan)}


_BLOOD = np.array([0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 36, 48])
_HOURS = np.arange(73.0)
_DRIVE = _even(60, 121)

TUNING = (
    Experiment(
        "predator and prey, six cycles",
        "dH/dt = a*H - b*H*L; dL/dt = d*H*L - c*L",
        {"a": 1.1, "b": 0.004, "c": 0.4, "d": 0.0001, "H_0": 9000, "L_0": 120},
        _even(65, 100),
        ("H", "L"),
        0.1,
    ),
    Experiment(
        "predator and prey, prey seen",
        "dH/dt = a*H - b*H*L; dL/dt = d*H*L - c*L; L(0) = 5",
        {"a": 0.7, "b": 0.08, "c": 0.9, "d": 0.03, "H_0": 60},
        _even(35, 70),
        ("H",),
        0.05,
    ),
    Experiment(
        "van der Pol",
        "dx/dt = v; dv/dt = mu*(1 - x^2)*v - w^2*x",
        {"mu": 2.5, "w": 1.7, "x_0": 1.2, "v_0": -0.5},
        _even(30, 150),
        ("x",),
        0.05,
    ),
    Experiment(
        "damped spring, twenty cycles",
        "dx/dt = v; dv/dt = -c*v - k*x",
        {"c": 12.0, "k": 4e5, "x_0": 0.003, "v_0": 0.8},
        _even(0.2, 240),
        ("x",),
        0.1,
    ),
    Experiment(
        "FitzHugh and Nagumo",
        "dV/dt = c*(V - V^3/3 + R); dR/dt = -(V - a + b*R)/c",
        {"a": 0.2, "b": 0.2, "c": 3.0, "V_0": -1, "R_0": 1},
        _even(40, 160),
        ("V",),
        0.1,
    ),
    Experiment(
        "Lorenz",
        "dX/dt = s*(Y - X); dY/dt = X*(r - Z) - Y; dZ/dt = X*Y - b*Z",
        {"s": 10, "r": 28, "b": 8 / 3, "X_0": -8, "Y_0": 7, "Z_0": 27},
        _even(4, 120),
        ("X", "Y", "Z"),
    ),
    Experiment(
        "Robertson, three rates",
        "dA/dt = -k1*A + k3*B*C; dB/dt = k1*A - k3*B*C - k2*B^2; dC/dt = k2*B^2\n"
        "A(0) = 1; B(0) = 0; C(0) = 0",
        {"k1": 0.04, "k2": 3e7, "k3": 1e4},
        np.geomspace(1e-4, 1e5, 36),
        ("A", "B", "C"),
    ),
    Experiment(
        "two compartments by mouth",
        "dG/dt = -ka*G; dA/dt = ka*G - (CL + Q)*A/V1 + Q*P/V2; dP/dt = Q*A/V1 - Q*P/V2\n"
        "G(0) = 0; A(0) = 0; P(0) = 0; G += amt; conc = A/V1",
        {"ka": 2.5, "CL": 6.0, "Q": 12.0, "V1": 25.0, "V2": 80.0},
        _BLOOD,
        ("conc",),
        0.01,
        _doses(_BLOOD, 500, 0),
    ),
    Experiment(
        "saturable elimination by mouth",
        "dG/dt = -ka*G; dA/dt = ka*G - V*A/(K + A); G += amt; G(0) = 0; A(0) = 0; conc = A/vol",
        {"ka": 0.9, "V": 30.0, "K": 120.0, "vol": 42.0},
        _HOURS,
        ("conc",),
        0.03,
        _doses(_HOURS, 400, 0, 12, 24),
    ),
    Experiment(
        "SEIR with a lockdown",
        "b = where(t < T, b1, b2); dS/dt = -b*S*I/1e6; dE/dt = b*S*I/1e6 - E/4\n"
        "dI/dt = E/4 - g*I; S(0) = 1e6; E(0) = 0",
        {"T": 33.4, "b1": 0.7, "b2": 0.09, "g": 0.2, "I_0": 12},
        _even(90, 91),
        ("I",),
    ),
    Experiment(
        "Monod growth",
        "dX/dt = mu*S/(Ks + S)*X; dS/dt = -mu*S/(Ks + S)*X/Y",
        {"mu": 1.4e-4, "Ks": 2e-3, "Y": 3e11, "X_0": 2e7, "S_0": 1e-2},
        _even(6e4, 30),
        ("X", "S"),
    ),
    Experiment(
        "viral load",
        "dT/dt = -b*T*V; dI/dt = b*T*V - d*I; dV/dt = p*I - 5*V\n"
        "T(0) = 4e8; I(0) = 0; V(0) = 0.1; load = log10(V)",
        {"b": 2.7e-5, "d": 2.0, "p": 0.012},
        _even(8, 16, 0.5),
        ("load",),
        0.05,
    ),
    Experiment(
        "enzyme mechanism",
        "dS/dt = -kf*S*(E0 - C) + kr*C; dC/dt = kf*S*(E0 - C) - (kr + kc)*C; dP/dt = kc*C\n"
        "S(0) = 1e-4; C(0) = 0; P(0) = 0",
        {"kf": 2e7, "kr": 300, "kc": 15, "E0": 1e-6},
        np.geomspace(2e-5, 30, 40),
        ("C", "P"),
    ),
    Experiment(
        "Brusselator",
        "dX/dt = k*(a + X^2*Y - (b + 1)*X); dY/dt = k*(b*X - X^2*Y)",
        {"k": 0.05, "a": 1.0, "b": 3.0, "X_0": 1.5, "Y_0": 2.0},
        _even(600, 120),
        ("X", "Y"),
        0.05,
    ),
    Experiment(
        "heated room with a wall",
        "dT/dt = (W - T)/tau1 + ramp(P)/C; dW/dt = (T - W)/tau2 + (out - W)/tau3",
        {"tau1": 2.0, "tau2": 9.0, "tau3": 14.0, "C": 900.0, "T_0": 291, "W_0": 286},
        _DRIVE,
        ("T",),
        columns={"P": 2e3 * (np.sin(_DRIVE / 2) > 0), "out": 278 + 5 * np.sin(_DRIVE / 3.8)},
    ),
    Experiment(
        "gene switched on by a Hill function",
        "dA/dt = -ka*A; dM/dt = v*A^n/(K^n + A^n) - g*M; A(0) = 50; M(0) = 0",
        {"ka": 0.02, "v": 40.0, "n": 2.7, "K": 9.0, "g": 0.05},
        _even(240, 40),
        ("A", "M"),
    ),
)

SET_ASIDE = (
    Experiment(
        "pendulum swung wide",
        "dq/dt = w; dw/dt = -g*sin(q) - c*w",
        {"g": 19.6, "c": 0.15, "q_0": 2.4, "w_0": 0.0},
        _even(15, 200),
        ("q",),
        0.05,
    ),
    Experiment(
        "Duffing, driven",
        "dx/dt = v; dv/dt = -d*v - a*x - b*x^3 + F*cos(1.3*t); x(0) = 0; v(0) = 0",
        {"d": 0.25, "a": 1.0, "b": 0.6, "F": 0.8},
        _even(50, 160),
        ("x",),
        0.05,
    ),
    Experiment(
        "Rosenzweig and MacArthur",
        "dN/dt = r*N*(1 - N/K) - a*N*P/(h + N); dP/dt = e*a*N*P/(h + N) - m*P",
        {"r": 1, "K": 500, "a": 2.0, "h": 120, "e": 0.3, "m": 0.3, "N_0": 200, "P_0": 40},
        _even(80, 100),
        ("N", "P"),
        0.05,
    ),
    Experiment(
        "Selkov's glycolysis",
        "dx/dt = -x + a*z + x^2*z; dz/dt = b - a*z - x^2*z",
        {"a": 0.06, "b": 0.6, "x_0": 1.0, "z_0": 1.0},
        _even(60, 90),
        ("x",),
        0.05,
    ),
    Experiment(
        "Goodwin's clock",
        "dM/dt = v/(1 + R^12) - d*M; dP/dt = M - d*P; dR/dt = k*P - d*R; P(0) = 1; R(0) = 1",
        {"v": 1.0, "d": 0.15, "k": 0.04, "M_0": 0.2},
        _even(120, 60),
        ("M", "R"),
        0.05,
    ),
    Experiment(
        "Rossler",
        "dX/dt = -Y - Z; dY/dt = X + a*Y; dZ/dt = b + Z*(X - c)",
        {"a": 0.2, "b": 0.2, "c": 5.7, "X_0": 5.0, "Y_0": -4.0, "Z_0": 0.1},
        _even(30, 150),
        ("X", "Y", "Z"),
    ),
    Experiment(
        "SIR with waning immunity",
        "dS/dt = -b*S*I + w*(5e4 - S - I); dI/dt = b*S*I - g*I; S(0) = 49990",
        {"b": 1.1e-5, "g": 0.2, "w": 0.012, "I_0": 10},
        _even(365, 74),
        ("I",),
    ),
    Experiment(
        "parent and metabolite",
        "dG/dt = -ka*G; dA/dt = ka*G - k*A; dM/dt = k*A - km*M; G += amt\n"
        "G(0) = 0; A(0) = 0; M(0) = 0; parent = A/V; child = M/Vm",
        {"ka": 1.8, "k": 0.25, "km": 0.06, "V": 3e4, "Vm": 900},
        _BLOOD,
        ("parent", "child"),
        0.03,
        _doses(_BLOOD, 2e5, 0),
    ),
    Experiment(
        "indirect response",
        "dC/dt = -0.3*C; dR/dt = kin*(1 - Imax*C/(IC50 + C)) - kout*R; C(0) = 80; R(0) = kin/kout",
        {"kin": 45.0, "kout": 0.4, "Imax": 0.8, "IC50": 2.5},
        _even(36, 37),
        ("R",),
    ),
    Experiment(
        "infusion that ends at an unknown time",
        "dA/dt = where(t < T, R, 0) - (k + k12)*A + k21*P; dP/dt = k12*A - k21*P\n"
        "A(0) = 0; P(0) = 0",
        {"T": 130.0, "R": 0.7, "k": 0.02, "k12": 0.05, "k21": 0.012},
        _even(600, 51),
        ("A",),
        0.01,
    ),
    Experiment(
        "binding to a sensor",
        "dR/dt = kon*where(t < 120, 5e-8, 0)*(Rmax - R) - koff*R; R(0) = 0",
        {"kon": 4e5, "koff": 3e-3, "Rmax": 85.0},
        _even(600, 300),
        ("R",),
    ),
    Experiment(
        "autocatalysis in two steps",
        "dA/dt = -k1*A - k2*A*B; dB/dt = k1*A + k2*A*B; B(0) = 0",
        {"k1": 2e-7, "k2": 35.0, "A_0": 2e-5},
        _even(2.5e4, 40),
        ("A", "B"),
    ),
    Experiment(
        "a fast equilibrium and a slow drain",
        "dA/dt = -kf*A + kr*B; dB/dt = kf*A - (kr + k)*B; dC/dt = k*B - k4*C^2\n"
        "A(0) = 1; B(0) = 0; C(0) = 0",
        {"kf": 3e4, "kr": 5e4, "k": 0.02, "k4": 4e-4},
        np.geomspace(1e-6, 1e5, 45),
        ("A", "C"),
    ),
    Experiment(
        "minimal model of glucose",
        "dG/dt = -(p1 + X)*G + p1*90; dX/dt = -p2*X + p3*(ins - 10); X(0) = 0",
        {"p1": 0.026, "p2": 0.025, "p3": 1.3e-5, "G_0": 280},
        3 * _DRIVE,
        ("G",),
        0.01,
        {"ins": 10 + 120 * np.exp(-_DRIVE / 6) * (1 - np.exp(-_DRIVE))},
    ),
    Experiment(
        "Arrhenius on a heating ramp",
        "da/dt = A*exp(-E/(8.314*(400 + t/6)))*(1 - a)^n; a(0) = 0",
        {"A": 2e8, "E": 1.1e5, "n": 1.5},
        _even(1500, 60),
        ("a",),
        0.01,
    ),
    Experiment(
        "two species in competition",
        "dA/dt = r1*A*(1 - (A + a12*B)/K1); dB/dt = r2*B*(1 - (B + a21*A)/K2); A(0) = 2; B(0) = 2",
        {"r1": 0.8, "r2": 1.1, "K1": 450, "K2": 130, "a12": 1.5, "a21": 0.35},
        _even(25, 26),
        ("A", "B"),
    ),
)
