"""Simulated false alarms: `python -m benchmarks.calibration`."""

import numpy as np

from benchmarks.curves import FAMILIES
from fitq import fit_batch

NOISES = {
    "normal": lambda random, clean: random.normal(size=clean.shape),
    "heavy-tailed": lambda random, clean: random.standard_t(4, clean.shape) / np.sqrt(2),
    "growing with y": lambda random, clean: random.normal(size=clean.shape) * clean / clean.mean(),
}


def simulate(family, rows, count, noise="normal", **options):
    """Fits of `count` curves with the same true values, and noise of 2% of their range."""
    x = family.grid(rows)
    clean = np.tile(family.function(x, *family.start.values()), (count, 1))
    y = clean + 0.02 * np.ptp(clean) * NOISES[noise](np.random.default_rng(rows), clean)
    return fit_batch(family.expression, {"x": x, "y": y}, parameters=family.start, **options)


def false_alarms(table):
    return float(np.mean(table.verdict != "good"))


def coverage(family, table):
    """The share of intervals that hold the true value, over all parameters."""
    covered = []
    for member in map(table.member, range(len(table))):
        for name, truth in family.start.items():
            low, high = member.intervals[name] or (np.nan, np.nan)
            covered.append((low is None or low <= truth) and (high is None or truth <= high))
    return float(np.mean(covered))


def main(count=1000):
    print("| Model | Rows | " + " | ".join(f"Not good, {noise} noise" for noise in NOISES) + " |")
    for family in FAMILIES:
        for rows in (16, 50, 500):
            shares = (false_alarms(simulate(family, rows, count, noise)) for noise in NOISES)
            print(
                f"| {family.name} | {rows} | " + " | ".join(f"{s:.1%}" for s in shares) + " |",
                flush=True,
            )


if __name__ == "__main__":
    main()
