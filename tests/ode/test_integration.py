"""Solutions and their derivatives, against closed forms and against SciPy's integrators."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from scipy.integrate import solve_ivp

from benchmarks.ode_systems import simulate
from fitq.solver.ode import tableaux

T = np.array([0, 0.3, 0.7, 1.1, 1.9, 2.6, 3.4, 4.5, 6.1, 7.7, 9.2, 12.3])


def check(model, values, exact, columns=None, response="y", digits=8):
    """`exact(t, **values)` is differentiated by central differences."""
    columns = {"t": T, **(columns or {})}
    *slopes, found = simulate(model, values, columns, [response])[response]
    expected = exact(columns["t"], **values)
    size = np.abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=size * 10.0**-digits)
    for (name, value), slope in zip(values.items(), slopes, strict=True):
        step = 1e-5 * value
        above, below = (exact(columns["t"], **{**values, name: value + h}) for h in (step, -step))
        expected = (above - below) / (2 * step)
        tolerance = 3e-5 * np.abs(expected).max() + 1e-5 * size / abs(value)
        np.testing.assert_allclose(slope, expected, rtol=0, atol=tolerance, err_msg=name)


def bateman(t, ka, ke):
    t = np.maximum(t, 0)
    return ka / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))


def pulse(t, first, last, k):
    """What is left of an inflow of 1 between two times."""
    flowed = np.clip(t - first, 0, last - first)
    return -np.expm1(-k * flowed) / k * np.exp(-k * np.maximum(t - last, 0))


def rubbed(t, w, f, y_0):
    """A spring with dry friction swings about ±f/w² until it sticks."""
    y, centre = np.empty(len(t)), f / w**2
    for row, time in enumerate(t):
        peak = y_0
        while abs(peak) > centre and time > np.pi / w:
            peak, time = 2 * np.sign(peak) * centre - peak, time - np.pi / w
        middle = np.sign(peak) * centre
        y[row] = middle + (peak - middle) * np.cos(w * time) if abs(peak) > centre else peak
    return y


SMOOTH = {
    "decay": ("dy/dt = -k*y", {"k": 0.4, "y_0": 3.0}, lambda t, k, y_0: y_0 * np.exp(-k * t)),
    "logistic": (
        "dy/dt = r*y*(1 - y/K); y(0) = K/1e6",
        {"r": 2.0, "K": 50.0},
        lambda t, r, K: K / (1 + (1e6 - 1) * np.exp(-r * t)),
    ),
    "saturable": (
        "dy/dt = -V*y/(K + y); y(0) = 10",
        {"V": 1.3, "K": 2.0},
        lambda t, V, K: K * special.lambertw(10 / K * np.exp((10 - V * t) / K)).real,
    ),
    "spring": (
        "du/dt = v; dv/dt = -w^2*u; u(0) = 1; v(0) = 0; y = a*u + b",
        {"w": 2.1, "a": 3.0, "b": 1.0},
        lambda t, w, a, b: a * np.cos(w * t) + b,
    ),
    "at rest": (
        "dy/dt = a - b*y; y(0) = 2",
        {"a": 6.0, "b": 3.0},
        lambda t, a, b: a / b + (2 - a / b) * np.exp(-b * t),
    ),
    "fractional power of time": (
        "dy/dt = a*t^b; y(0) = 0",
        {"a": 2.0, "b": 0.3},
        lambda t, a, b: a * t ** (b + 1) / (b + 1),
    ),
    "a tank that runs dry": (
        "dy/dt = -k*sqrt(y)",
        {"k": 0.4, "y_0": 2.0},
        lambda t, k, y_0: np.maximum(np.sqrt(y_0) - k * t / 2, 0) ** 2,
    ),
    "fitted order": (
        "dy/dt = -k*y^n; y(0) = 1",
        {"k": 0.7, "n": 1.6},
        lambda t, k, n: (1 + (n - 1) * k * t) ** (1 / (1 - n)),
    ),
    "logarithm of a long decay": (
        "dA/dt = -k*A; A(0) = 1; y = log(A)",
        {"k": 1.3},
        lambda t, k: -k * t,
    ),
    "stiff": (
        "dG/dt = -ka*G; dy/dt = ka*G - ke*y; G(0) = 1; y(0) = 0",
        {"ka": 1e9, "ke": 0.3},
        bateman,
    ),
    "stiff and driven from zero": (
        "dy/dt = k*(a*sin(t) - y); y(0) = 0",
        {"k": 1e7, "a": 2.0},
        lambda t, k, a: a * k * (k * np.sin(t) - np.cos(t) + np.exp(-k * t)) / (1 + k * k),
    ),
    "a chain of thirty": (
        "dA0/dt = -k*A0; A0(0) = 1; y = A29;"
        + ";".join(f"dA{i}/dt = k*(A{i - 1} - A{i}); A{i}(0) = 0" for i in range(1, 30)),
        {"k": 4.0},
        lambda t, k: stats.poisson.pmf(29, k * t),
    ),
}
SWITCHED = {
    "infusion": (
        "dy/dt = where(a < t < b, R, 0) - k*y; y(0) = 0",
        {"a": 0.9, "b": 4.1, "R": 2.0, "k": 0.5},
        lambda t, a, b, R, k: R * pulse(t, a, b, k),
    ),
    "a brief pulse between two rows": (
        "dy/dt = (abs(t - c) < w) - 0.1*y; y(0) = 0",
        {"c": 5.2, "w": 1e-3},
        lambda t, c, w: pulse(t, c - w, c + w, 0.1),
    ),
    "a dip between two rows": (
        "dy/dt = ((t - c)^2 < 0.01) - 0.1*y; y(0) = 0",
        {"c": 10.7},
        lambda t, c: pulse(t, c - 0.1, c + 0.1, 0.1),
    ),
    "periodic": (
        "dy/dt = (mod(t, P) < w) - 0.3*y; y(0) = 0",
        {"P": 2.77, "w": 0.2},
        lambda t, P, w: sum(pulse(t, n * P, n * P + w, 0.3) for n in range(6)),
    ),
    "the crests of a quick wave": (
        "dy/dt = (sin(40*t) > c); y(0) = 0",
        {"c": 0.999},
        lambda t, c: sum(
            np.clip(t - (2 * np.pi * n + np.arcsin(c)) / 40, 0, 2 * np.arccos(c) / 40)
            for n in range(80)
        ),
    ),
    "a level of a state": (
        "dy/dt = where(y > c, -a, -b)*y; y(0) = 1",
        {"a": 0.8, "b": 0.1, "c": 0.3},
        lambda t, a, b, c: np.maximum(
            np.exp(-a * t), c * np.exp(-b * (t + np.log(c) / a)) * (t > 1.3)
        ),
    ),
    "a corner": (
        "dy/dt = -min(k*y, V); y(0) = 5",
        {"k": 0.9, "V": 1.1},
        lambda t, k, V: np.where(
            t < 5 / V - 1 / k, 5 - V * t, V / k * np.exp(-k * (t - 5 / V) - 1)
        ),
    ),
    "undefined beyond the switch": (
        "dy/dt = where(t < c, sqrt(c - t), 0); y(0) = 0",
        {"c": 5.0},
        lambda t, c: 2 / 3 * (c**1.5 - np.maximum(c - t, 0) ** 1.5),
    ),
    "a thermostat": (
        "dy/dt = where(y < s, P, 0) - y/2; y(0) = 0",
        {"s": 5.0, "P": 3.0},
        lambda t, s, P: np.minimum(-2 * P * np.expm1(-t / 2), s),
    ),
    "a thermostat that falls behind": (
        "dy/dt = where(y < s, P, 0) - t; y(0) = 0",
        {"s": 5.0, "P": 5.5},
        lambda t, s, P: np.where(t < P, np.minimum(P * t - t * t / 2, s), s - (t - P) ** 2 / 2),
    ),
    "dry friction": (
        "dy/dt = v; dv/dt = -w^2*y - f*sign(v); v(0) = 0",
        {"w": 2.0, "f": 0.37, "y_0": 1.0},
        rubbed,
    ),
    "stiff with a switch": (
        "dG/dt = (t < c) - 1e8*G; dy/dt = 1e8*G - k*y; G(0) = 0; y(0) = 0",
        {"c": 3.0, "k": 0.5},
        lambda t, c, k: pulse(t - 1e-8, 0, c, k),
    ),
}


@pytest.mark.parametrize("case", (SMOOTH | SWITCHED).values(), ids=SMOOTH | SWITCHED)
def test_closed_forms(case):
    check(*case, digits=7)


@pytest.mark.parametrize("c", [1.9, 0.3, 0.1 + 0.2, 4.5])
@pytest.mark.parametrize("test", ["t > c", "t >= c", "not t < c"])
def test_a_switch_on_a_row_still_moves_what_follows(test, c):
    found = simulate(f"dy/dt = ({test}); y(0) = 0", {"c": c}, {"t": T}, ["y"])["y"]
    np.testing.assert_allclose(found[0, c + 0.1 < T], -1)
    np.testing.assert_allclose(found[1], np.maximum(T - c, 0), atol=1e-10)


@pytest.mark.parametrize(("time", "size"), [(1e-9, 1e12), (1e8, 1e-20)])
def test_units_do_not_matter(time, size):
    model = f"dG/dt = -ka*G; dy/dt = s*ka*G - ke*y; G(0) = {1 / size}; y(0) = 0"
    values = {"ka": 3 / time, "ke": 0.4 / time, "s": size * size}
    check(model, values, lambda t, ka, ke, s: s / size * bateman(t, ka, ke), {"t": T * time})


def test_time_may_be_far_from_its_origin():
    def exact(t, k, y_0):
        return y_0 * np.exp(-k * (t - t[0]))

    check("dy/dt = -k*y", {"k": 0.4, "y_0": 2.0}, exact, {"t": 1.7e9 + T})


def test_rows_may_be_unsorted_and_repeated_and_come_before_their_doses():
    t = np.array([5.0, 2, 0, 2, 7, 2, 1, 5])
    amt = np.array([np.nan, 3, 10, np.nan, np.nan, 1, np.nan, np.nan])

    def exact(t, k, F):
        return F * (10 * (t > 0) * np.exp(-k * t) + 4 * (t > 2) * np.exp(-k * (t - 2)))

    model = "dy/dt = -k*y; y(0) = 0; y += F*amt"
    check(model, {"k": 0.3, "F": 0.8}, exact, {"t": t, "amt": amt})


def test_an_input_is_joined_across_its_gaps_and_level_beyond_its_ends():
    u = np.array([np.nan, np.nan, 2, 5, np.nan, np.nan, -1, 0, 3, np.nan, np.nan, np.nan])
    level = np.interp(T, T[~np.isnan(u)], u[~np.isnan(u)])
    area = np.cumsum([0, *(np.diff(T) * (level[1:] + level[:-1]) / 2)])
    check("dy/dt = a*u; y(0) = 0", {"a": 2.0}, lambda t, a: a * area, {"u": u})


def test_an_input_leaps_where_a_time_is_repeated():
    columns = {"t": np.array([0.0, 2, 2, 3, 5]), "u": [1.0, 1, 0, 0, 0]}
    check("dy/dt = u - k*y; y(0) = 0", {"k": 0.3}, lambda t, k: pulse(t, 0, 2, k), columns)


def test_a_response_reads_its_own_row():
    columns = {"t": T.repeat(2), "gain": np.tile([1.0, 3.0], len(T)), "c0": np.full(2 * len(T), 4)}

    def exact(t, k):
        return columns["gain"] * 4 * np.exp(-k * t)

    check("dA/dt = -k*A; A(0) = c0; y = gain*A", {"k": 0.3}, exact, columns)


@pytest.mark.parametrize("quickest", [3.0, 1e6])
def test_more_states_and_parameters_than_lanes(quickest):
    rates = {f"k{i}": rate for i, rate in enumerate(np.geomspace(quickest, 0.5, 10))}
    lines = [f"dA{i}/dt = k{(i - 1) % 10}*A{(i - 1) % 10} - k{i}*A{i}" for i in range(10)]
    model = ";".join([*lines, *(f"A{i}(0) = {int(i == 0)}" for i in range(10)), "y = A9"])

    def exact(t, **values):
        out = np.diag(list(values.values()))
        return np.array([linalg.expm(each * (np.roll(out, 1, axis=0) - out))[9, 0] for each in t])

    check(model, rates, exact, digits=7)


def test_heat_enters_a_cold_rod():
    lines = [f"dA{i}/dt = D*(A{i - 1} - 2*A{i} + A{min(i + 1, 20)})" for i in range(1, 21)]
    model = ";".join(["A0 = 1", *lines, *(f"A{i}(0) = 0" for i in range(1, 21)), "y = A15"])
    matrix = np.eye(20, k=1) + np.eye(20, k=-1) - np.diag([2] * 19 + [1])

    def exact(t, D):
        return np.array([1 - linalg.expm(each * D * matrix)[14].sum() for each in t])

    check(model, {"D": 250.0}, exact, digits=7)


def by_scipy(rates, initial, state):
    def exact(t, **values):
        options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-18, "t_eval": t}
        return solve_ivp(rates, (0, t[-1]), initial, args=[*values.values()], **options).y[state]

    return exact


def test_robertson_agrees_with_scipy():
    def rates(_, y, k1, k2, k3):
        flows = k1 * y[0], k2 * y[1] ** 2, k3 * y[1] * y[2]
        return flows[2] - flows[0], flows[0] - flows[1] - flows[2], flows[1]

    model = "dA/dt = -k1*A + k3*y*C; dy/dt = k1*A - k3*y*C - k2*y^2; dC/dt = k2*y^2"
    values, times = {"k1": 0.04, "k2": 3e7, "k3": 1e4}, {"t": np.geomspace(1e-4, 1e8, 13)}
    check(f"{model}; A(0) = 1; y(0) = 0; C(0) = 0", values, by_scipy(rates, [1, 0, 0], 1), times)


@pytest.mark.parametrize("mu", [2.0, 200.0])
def test_van_der_pol_agrees_with_scipy(mu):
    exact = by_scipy(lambda _, y, mu: (y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]), [2, 0], 0)
    model = "dy/dt = v; dv/dt = mu*(1 - y^2)*v - y; y(0) = 2; v(0) = 0"
    check(model, {"mu": mu}, exact, {"t": T * mu / 4}, digits=6)


@pytest.mark.parametrize("rate", ["k*y^2", "k*log(2 - y)^2 + 1", "k*1e9*cos(1e9*t^2)"])
def test_a_failure_leaves_the_later_rows_undefined(rate):
    y = simulate(f"dy/dt = {rate}; y(0) = 1", {"k": 0.5}, {"t": T}, ["y"])["y"][-1]
    assert y[0] == 1
    assert np.isnan(y[T > 2]).all()


def test_the_explicit_method_has_its_order():
    nodes = np.array([0, *(node for _, node, _ in tableaux.EXPLICIT)])
    for power in range(8):
        total = sum(weight * nodes[stage] ** power for stage, weight in tableaux.SOLUTION)
        assert total == pytest.approx(1 / (power + 1), abs=1e-14)


@pytest.mark.parametrize("name", ["saturable", "stiff", "periodic", "a thermostat"])
def test_python_integrates_where_nothing_can_be_compiled(name, interpreted):
    check(*(SMOOTH | SWITCHED)[name], digits=7)
    assert interpreted
