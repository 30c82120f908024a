"""The jobs that people run most, beside their peers: `python -m benchmarks.everyday [ROW ...]`.

The data are not clean: curves are dead, or slightly wrong in shape. fitq runs through its public
functions at its defaults, on one core. Each row also counts the fits that end above the peer's.
"""

import argparse
import json
import warnings
from functools import partial

import lmfit
import numpy as np
from scipy import optimize, special
from threadpoolctl import threadpool_limits

import fitq
from benchmarks import reference
from benchmarks.speed import Row, race

ROUNDS = 3
PEAK = "h*exp(-0.5*((x - c)/s)^2) + b"
PEAK_START = {"h": 5, "c": 5, "s": 1.0, "b": 1}


def peak(x, h, c, s, b):
    return h * np.exp(-0.5 * ((x - c) / s) ** 2) + b


def logistic(x, bottom, top, ec50, hill):
    return bottom + (top - bottom) / (1 + (ec50 / x) ** hill)


def voigt(x, area, c, sigma, gamma, b):
    return area * special.voigt_profile(x - c, sigma, gamma) + b


def branching_peak(x, h, c, s, b):
    return peak(x, h, c, s if s > 0 else -s, b)


def varied(start, count, random):
    """Give each parameter as a column of values within a fifth of its start."""
    return [value * random.uniform(0.8, 1.2, (count, 1)) for value in start.values()]


def peaks(count, rows=100, lorentzian=0.0, blank=0.0):
    """Give x, and peaks with 1% noise of which a share of the height is Lorentzian."""
    random, x = np.random.default_rng(0), np.linspace(0, 10, rows)
    h, c, s, b = varied(PEAK_START, count, random)
    h *= random.random((count, 1)) >= blank
    tails = lorentzian * h / (1 + 0.5 * ((x - c) / s) ** 2)
    return x, peak(x, (1 - lorentzian) * h, c, s, b) + tails + random.normal(0, 0.05, (count, rows))


def doses(count, inactive=0.0):
    """Give ten doses in duplicate, and responses in per cent with a noise of 4."""
    random, x = np.random.default_rng(0), np.geomspace(1e-3, 30, 10).repeat(2)
    bottom, span = random.normal(0, 3, (count, 1)), random.normal(100, 8, (count, 1))
    span *= random.random((count, 1)) >= inactive
    ec50, hill = 10 ** random.uniform(-2, 0.7, (count, 1)), random.uniform(0.7, 1.8, (count, 1))
    return x, logistic(x, bottom, bottom + span, ec50, hill) + random.normal(0, 4, (count, 20))


def by_scipy(function, x, y, start):
    """Give the least sum of squares that `curve_fit` finds, or infinity if it gives up."""
    try:
        info = optimize.curve_fit(function, x, y, list(start.values()), full_output=True)[2]
    except RuntimeError:
        return np.inf
    return info["fvec"] @ info["fvec"]


def compared(work, peer, ours, theirs, scale=1.0):
    """Time two functions. Ours gives sums of squares and verdicts, and theirs the sums alone."""
    (mine, other), ((rss, verdicts), peer_rss) = race(ROUNDS, ours, theirs)
    good = np.equal(verdicts, "good")
    worse = np.asarray(rss)[: len(peer_rss)] > np.multiply(peer_rss, 1 + 1e-4)
    note = (
        f"{good.sum():,} of {good.size:,} good; {worse.sum()} above the peer, "
        f"{(worse & good[: len(worse)]).sum()} of them good"
    )
    return Row(work, note, peer, mine, other * scale)


def batch(work, model, function, x, curves, start, started=True, tabled=True):
    def ours():
        result = fitq.fit_batch(model, x, curves, parameters=start if started else None, threads=1)
        if tabled:  # Profile intervals wait until this is read.
            result.table()
        return result.rss, result.verdict

    def theirs():
        return [by_scipy(function, x, y, start) for y in curves]

    yield compared(work, "curve_fit loop", ours, theirs)


def plate(count=96, inactive=0.0, tabled=True):
    start = {"bottom": 0, "top": 100, "ec50": 0.2, "hill": 1}
    work = f"{count} dose-response curves, {inactive:.0%} inactive, no start"
    work += ", without the table" * (not tabled)
    return batch(work, "logistic4", logistic, *doses(count, inactive), start, False, tabled)


def many_peaks(work, **kind):
    return batch(f"2,000 peaks, {work}", PEAK, peak, *peaks(2000, **kind), PEAK_START)


def voigts():
    random, x = np.random.default_rng(0), np.linspace(0, 10, 100)
    start = {"area": 10, "c": 5, "sigma": 0.6, "gamma": 0.4, "b": 1}
    curves = voigt(x, *varied(start, 500, random)) + random.normal(0, 0.03, (500, 100))
    return batch("500 curves of voigt_profile", voigt, voigt, x, curves, start)


def untraced():
    work = "500 curves of a function that cannot be traced"
    return batch(work, branching_peak, branching_peak, *peaks(500), PEAK_START)


def lifetimes(count, sampled=30):
    """SciPy's time for all curves is worked out from that for some."""
    random, t = np.random.default_rng(0), np.arange(256) * 0.05
    irf = np.round(1000 * np.exp(-0.5 * ((t - 1.5) / 0.15) ** 2))

    def decay(amplitude, tau, shift, offset):
        kernel = np.interp(t - shift, t, irf)
        return np.convolve(amplitude * np.exp(-t / tau), kernel / kernel.sum())[:256] + offset

    def deviances(point, y):
        mean = np.maximum(decay(*point), 1e-9)
        return np.sign(mean - y) * np.sqrt(2 * np.abs(special.kl_div(y, mean)))

    truths = random.uniform((300, 1.5, -0.04, 2), (1500, 3.5, 0.04, 6), (count, 4))
    counts = random.poisson([decay(*truth) for truth in truths]).astype(float)

    def ours():
        data = {"x": t, "irf": irf, "y": counts}
        result = fitq.fit_batch("lifetimes", data, noise="poisson", threads=1)
        result.table()
        return result.rss, result.verdict

    def theirs():
        solve = partial(optimize.least_squares, deviances, [800, 2.5, 0.01, 4], x_scale="jac")
        return [2 * solve(args=(y,)).cost for y in counts[:sampled]]

    work = f"{count:,} lifetimes of counts, no start"
    yield compared(work, "least_squares loop", ours, theirs, count / sampled)


def _outcomes(results):
    return zip(*((result.rss, result.verdict) for result in results), strict=True)


def one_peak():
    (x, curves), model = peaks(40, 200, lorentzian=0.3), lmfit.Model(peak)
    yield compared(
        "40 fits of a peak of 200 rows, slightly wrong",
        "lmfit",
        lambda: _outcomes(fitq.fit(PEAK, x, y, parameters=PEAK_START) for y in curves),
        lambda: [model.fit(y, x=x, **PEAK_START).chisqr for y in curves],
    )


def curve_fit_loop():
    (x, curves), start = peaks(40, 200, lorentzian=0.3), list(PEAK_START.values())

    def loop(curve_fit):
        return [curve_fit(peak, x, y, start)[0] for y in curves]

    times, (ours, theirs) = race(ROUNDS, *(partial(loop, m.curve_fit) for m in (fitq, optimize)))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)
    yield Row("fitq.curve_fit over 40 such peaks", "the same values", "SciPy's", *times)


def real_curves():
    """Each case that lmfit can fit, and then their geometric mean."""
    if not reference.available():
        return
    rows = []
    for case in json.loads((reference.FOLDER / "real_curves.json").read_text()):
        text, start = case["request"]["model"], case["start"]
        data = {name: np.array(column) for name, column in case["request"]["data"].items()}
        source = f"lambda x, {', '.join(start)}: {text.replace('^', '**')}"
        model = lmfit.Model(eval(source, vars(np) | {"erfc": special.erfc}))

        def ours(text=text, data=data, start=start):
            return _outcomes([fitq.fit(text, data, parameters=start)])

        def theirs(model=model, data=data, start=start):
            return [model.fit(data["y"], x=data["x"], weights=1 / data["sigma"], **start).chisqr]

        try:
            theirs()
        except ValueError:
            continue
        rows.append(compared(case["id"], "lmfit", ours, theirs))
        yield rows[-1]
    means = np.exp(np.log([(row.seconds, row.peer_seconds) for row in rows]).mean(axis=0))
    yield Row(f"{len(rows)} real curves", "geometric mean", "lmfit", *means)


def groups(count=60):
    random, t = np.random.default_rng(0), np.linspace(0, 10, 100)
    start = {"k1": 2.5, "k2": 0.2}
    amplitudes = random.uniform(0.5, 2, (count, 2))
    y = amplitudes @ np.exp(-np.outer([1.8, 0.3], t)) + random.normal(0, 0.02, (count, 100))
    data = {"x": np.tile(t, count), "y": y.ravel(), "group": np.arange(count).repeat(100)}
    parameters = start | {"a": {"per_group": True}, "b": {"per_group": True}}

    def left(rates):
        basis = np.exp(-np.outer(t, rates))
        return (basis @ np.linalg.lstsq(basis, y.T)[0] - y.T).ravel()

    yield compared(
        f"{count} groups that share two rates",
        "SciPy, amplitudes solved for",
        lambda: _outcomes([fitq.fit("a*exp(-k1*x) + b*exp(-k2*x)", data, parameters=parameters)]),
        lambda: [2 * optimize.least_squares(left, list(start.values())).cost],
    )


def inversion():
    """A result's first `invert` also makes a grid, which the median leaves out."""
    x = np.geomspace(0.01, 100, 12)
    y = logistic(x, 0, 100, 1, 1) + np.random.default_rng(0).normal(0, 2, 12)
    result = fitq.fit("logistic4", x, y)
    for peer in (result.predict, result.bands):
        times, _ = race(50 * ROUNDS, partial(result.invert, [40.0]), partial(peer, [0.7]))
        yield Row("invert of one value", "logistic4", peer.__name__, *times)


MEASURES = {
    "plate": partial(plate, tabled=False),
    "plate-table": plate,
    "inactive": partial(plate, 384, 0.4),
    "misshapen": partial(many_peaks, "slightly wrong", lorentzian=0.3),
    "blank": partial(many_peaks, "half of them blank", blank=0.5),
    "voigt": voigts,
    "untraced": untraced,
    "lifetimes": partial(lifetimes, 30),
    "many-lifetimes": partial(lifetimes, 3000),
    "peak": one_peak,
    "curve_fit": curve_fit_loop,
    "real": real_curves,
    "groups": groups,
    "invert": inversion,
}


def rows(names=MEASURES):
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in names:
            yield from MEASURES[name]()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(MEASURES))
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    given = parser.parse_args()
    ROUNDS = given.rounds
    for row in rows(given.rows or MEASURES):
        print(row, flush=True)
