"""Batches whose curves differ so much that no one start serves them all."""

import numpy as np

from benchmarks.trades import Experiment, generate_from
from fitq import fit, fit_batch

BATCHES = {
    "a shoulder on either side": Experiment(
        "a*exp(-((x - c)/s)^2) + b*exp(-((x - d)/t)^2) + e",
        "a 1 2, c 3 7, s .5 1.2, b .1 .3, d 1 9, t .15 .5, e 0 1",
        "even 0 10 80",
    ),
    "ringing at any pitch": Experiment(
        "a*exp(-k*x)*cos(w*x + p) + c",
        "a 1 2, k .1 1.5, w 1 18, p -3 3, c 0 1",
        "even 0 10 70",
        0.04,
    ),
    "a faint second tone": Experiment(
        "a*sin(w*x + p) + b*sin(v*x + q)",
        "a 1 2, w 1 3, p -3 3, b .1 .2, v 5 18, q -3 3",
        "even 0 10 70",
        0.02,
    ),
    "sparse periods": Experiment(
        "K*sin(2*pi*x/P + p) + g", "K 5 9, P 1.5 30, p -3 3, g -5 5", "nights 0 400 30", 0.04
    ),
    "two breaks": Experiment(
        "a + b*abs(x - m) + c*abs(x - n)",
        "a 0 1, b .2 .4, c -.15 -.05, m 1 9, n 1 9",
        "even 0 10 40",
    ),
}


def wrong_and_good(name, count, seed=0):
    """Count the curves that end a variance above a fit from the truth, and the good among them."""
    problems = [generate_from(BATCHES[name], [seed, curve]) for curve in range(count)]
    expression, columns = problems[0].expression, [each.data for each in problems]
    data = {key: np.concatenate([each[key] for each in columns]) for key in "xy"}
    table = fit_batch(expression, data | {"group": np.arange(count).repeat(len(columns[0]["x"]))})
    least = [fit(expression, p.data, parameters=p.truth, search="never").rss for p in problems]
    wrong = table.rss > np.array(least) * (1 + 1 / len(columns[0]["x"]))
    return int(wrong.sum()), int((wrong & (table.verdict == "good")).sum())
