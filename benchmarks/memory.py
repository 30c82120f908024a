"""Resident memory while one process fits many distinct models: python -m benchmarks.memory"""

import argparse
import os
from pathlib import Path

import numpy as np

from fitq import fit

_REPORTS = 10


def resident_megabytes() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--terms", type=int, default=4, help="the length of each model")
    arguments = parser.parse_args()
    x = np.linspace(0, 5, 20)
    data = {"x": x, "y": 3 * np.exp(-x) + 0.01 * np.cos(40 * x)}
    print("| Models | Resident MB |\n|---|---|")
    for count in range(1, arguments.models + 1):
        ripples = "".join(f" + sin(k*x + {count}.{n}1)/1e9" for n in range(arguments.terms))
        starts = {"a": 3, "k": 1}
        fit(f"a*exp(-k*x){ripples}", data, parameters=starts, derived={"d": f"a + {count}"})
        if count % max(arguments.models // _REPORTS, 1) == 0:
            print(f"| {count:,} | {resident_megabytes():.0f} |", flush=True)


if __name__ == "__main__":
    main()
