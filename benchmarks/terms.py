"""How often `terms: "auto"` counts made-up peaks rightly, and how long it takes.

python -m benchmarks.terms [spectra] [first seed]

Seeds below 1,000 served for tuning. The default ones were set aside.
"""

import sys
import time

import numpy as np
from scipy import signal

import fitq

ROWS = 1000
NOISES = ("white", "white", "uneven", "correlated")


def spectrum(seed: int, count: int, noise: str = "white") -> tuple[np.ndarray, ...]:
    """Make x, y and the peaks' areas. Peaks are 10 to 100 deviations high, and a FWHM apart."""
    random, u = np.random.default_rng(seed), np.linspace(0, 1, ROWS)
    while True:
        centers = np.sort(random.uniform(0.05, 0.95, count))
        sigmas = random.uniform(0.004, min(0.04, 0.15 / max(count, 1)), count)
        if np.all(np.diff(centers) > 1.5 * (sigmas[1:] + sigmas[:-1])):
            break
    heights = 10 ** random.uniform(1, 2, count)
    peaks = np.exp(-(((u[:, None] - centers) / sigmas) ** 2) / 2) @ heights
    a, b = random.uniform(size=2)
    curves = (u - a) ** 2, np.exp(-(1 + 4 * a) * u), np.sin((2 + 5 * a) * u + 6 * b) / 2
    hump = np.exp(-(((u - a) / (0.3 + 0.3 * b)) ** 2))
    clean = 100 + random.uniform(20, 100) * (*curves, hump)[random.integers(4)] + peaks
    errors = random.normal(size=ROWS)
    if noise == "correlated":
        errors = signal.lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], errors)
    elif noise == "uneven":
        errors *= np.sqrt((clean - clean.min() + 10) / 40)
    return 400 + 1400 * u, clean + errors, 1400 * np.sqrt(2 * np.pi) * heights * sigmas


def main(spectra: int = 48, first: int = 1000) -> None:
    model = {"name": "gaussians", "terms": "auto", "baseline": "spline"}
    for title, most in (("1 to 12 peaks", 12), ("no peak", 0)):
        right, good, held, seconds = [], [], [], []
        for seed in range(first, first + spectra):
            count, noise = most and 1 + seed % most, NOISES[(seed + seed // 12) % len(NOISES)]
            x, y, areas = spectrum(seed, count, noise)
            began = time.process_time()
            result = fitq.fit(model, x, y).to_dict()
            seconds.append(time.process_time() - began)
            right.append(result["terms"]["count"] == count)
            good.append(result["verdict"] == "good")
            if not right[-1]:
                print(f"seed {seed}, {noise} noise: {result['terms']['count']} for {count}")
                continue
            ends = (result["derived"][f"area{n + 1}"]["interval"] for n in range(count))
            held += [low <= area <= high for area, (low, high) in zip(areas, ends, strict=True)]
        print(
            f"{title}: {sum(right)} of {spectra} right, {sum(good)} good, {sum(held)} of "
            f"{len(held)} areas within their intervals; {np.median(seconds):.1f} s of processor "
            f"time, and at most {max(seconds):.1f}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
