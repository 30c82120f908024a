"""Systems from papers in biology: `python -m benchmarks.real_systems [--started] [WORD ...]`.

Each has its bounds and a minute, and no start unless `--started` gives it the published values.
It holds if it converges within 1% of the reference. Only those whose names have a WORD are fitted.
"""

import argparse
import json
import sys
import time

from threadpoolctl import threadpool_limits

from benchmarks import reference
from fitq import fit


def row(case, started):
    request, began = case["request"], time.perf_counter()
    parameters = {
        name: bounds | ({"initial": case["start"][name]} if started else {})
        for name, bounds in request["parameters"].items()
    }
    options = request.get("options", {}) | {"columns": request.get("columns"), "time_limit": 60}
    result = fit(request["model"], request["data"], parameters=parameters, **options)
    ratio, seconds = result.rss / case["expect"]["rss"], time.perf_counter() - began
    holds = "yes" if result.converged and ratio <= 1.01 else "no"
    return f"| {case['id']} | {ratio:.4f} | {result.verdict} | {seconds:.0f} s | {holds} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--started", action="store_true")
    parser.add_argument("words", nargs="*", default=[""])
    given = parser.parse_args()
    if not (path := reference.FOLDER / "real_systems.json").exists():
        sys.exit(reference.MISSING)
    print("| System | rss, over the reference | Verdict | Time | Holds |")
    for case in json.loads(path.read_text()):
        if any(word in case["id"] for word in given.words):
            print(row(case, given.started), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
