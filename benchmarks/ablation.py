"""What each heuristic earns: `python -m benchmarks.ablation [--seeds N] [WORD ...]`.

Each is switched off in turn, or only those whose names hold a WORD. All the reference and generated
problems are then fitted again, except the families that are set aside. A heuristic that loses no
answer and saves no work should be deleted.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import generated, reference, trades
from solver import fit
from solver.methods.loop import Descent
from solver.methods.projection import Projected

_CASES = Path(__file__).parents[1] / "tests" / "data"


def _nothing(*_):
    return None


def _none_of(_, x):
    return np.zeros(len(x), dtype=bool)


def _fresh_draws(self, count, x, _):
    return self.draw(count, np.full(len(x), np.nan))


def _best_only(costs, _, count, __):
    return np.argsort(costs)[: min(count, np.isfinite(costs).sum())]


HEURISTICS = {
    "auto: variable projection": ("methods.schedule._LAPS", ()),
    "auto: no step across a pole": ("methods.schedule.PoleGuarded", Projected),
    "auto: ending drifts": ("methods.schedule.end_drifts", _nothing),
    "auto: ending runaways": ("methods.schedule.end_runaways", _nothing),
    "auto: holding corners": ("methods.schedule.along_corners", _nothing),
    "auto: the last digits": ("methods.schedule._MOST_POLISHED", 0),
    "draws: blind": ("search.candidates._BLIND", 0.0),
    "draws: the periodogram": ("model.summary.strongest_frequencies", lambda *_: []),
    "draws: harmonics": ("formula.sampler._HARMONICS", (1, 0, 0)),
    "draws: near a pole": ("formula.sampler._NEAR_A_POLE", 0.0),
    "draws: positive values": ("formula.partial_sample._CONVENTIONAL", 0.0),
    "draws: where the data stand out": ("model.summary._KEEN", 0.0),
    "draws: round numbers": ("search.explore._ROUND_NUMBERS", (1.0,)),
    "runners: solving for divisors": ("search.multistart.rescaled", lambda _, *ranked: ranked),
    "runners: some from further down": ("search.multistart._entrants", _best_only),
    "runners: passing over aliases": ("search.multistart.aliased", _none_of),
    "runners: passing over escapes": ("search.multistart._escaped", _none_of),
    "runners: further laps": ("search.multistart._HOPE", 0.0),
    "rounds: any after the first": ("search.explore._MOST_ROUNDS", 0),
    "rounds: redrawing a term": (
        "search.candidates.Candidates.redraw",
        lambda *a: [_fresh_draws(*a)],
    ),
    "rounds: varying a coordinate": ("search.candidates.Candidates.vary", _fresh_draws),
    "rounds: building on lesser minima": ("search.explore._next_base", lambda found, _: found.x[0]),
    "long data: keeping spikes": ("search.subsample._STANDING_OUT", 0.0),
    "twins: exchanging pairs": ("search.twins._MOST_EXCHANGED", 0),
    "twins: positive values": ("search.twins.positive_twins", lambda _, x, *__: x[None][:0]),
}


class Trial(NamedTuple):
    name: str
    arguments: dict
    is_right: Callable


def _reaching(target):
    return lambda result: result.converged and reference.reaches(result.rss, target)


def _certified(values):
    return lambda result: reference.digits(result.values, values) >= 10


def _as_expected(expect):
    def holds(result):
        least = expect.get("rss", np.inf) * (1 + expect.get("rtol", 1e-6)) + expect.get("atol", 0)
        codes = {each.code for each in result.warnings}
        wanted = expect.get("values", {})
        rtol = expect.get("values_rtol", 1e-5)
        return (
            result.rss <= least
            and all(abs(result.values[n] - v) <= rtol * abs(v) for n, v in wanted.items())
            and bool(codes & set(expect["warning"]) if "warning" in expect else True)
            and (result.verdict == "doubtful" or not expect.get("doubtful"))
        )

    return holds


def trials(seeds):
    nist, published = (
        ([], []) if not reference.available() else map(reference.load, ("nist", "published"))
    )
    for problem in nist:
        for start in ("start1", "start2"):
            arguments = {"model": problem["expression"], "data": problem["columns"]}
            arguments |= {"parameters": problem[start], "search": "never"}
            yield Trial(f"{problem['name']} {start}", arguments, _certified(problem["certified"]))
    for seed in range(seeds):
        for problem in nist + published:
            arguments = {"model": problem["expression"], "data": problem["columns"], "seed": seed}
            yield Trial(problem["name"], arguments, _reaching(problem["target"]))
        for module, names in ((generated, generated.FAMILIES), (trades, trades.TUNED_ON)):
            for name in names:
                problem = module.generate(name, seed)
                arguments = {"model": problem.expression, "data": problem.data}
                yield Trial(name, arguments, _reaching(generated.least_rss(problem)))
        for name, (model, data, target) in generated.implicit_problems(seed).items():
            yield Trial(name, {"model": model, "data": data, "seed": seed}, target)
        for file in ("hard_cases", "reported"):
            for case in json.loads((_CASES / f"{file}.json").read_text()):
                request = {"seed": seed, **case["request"]}
                if "refused" not in case["expect"]:
                    arguments = request.pop("options", {}) | request
                    yield Trial(case["id"], arguments, _as_expected(case["expect"]))


def run(all_trials):
    """Say which trials come out right, and how many passes of the loop they take in all."""
    passes, original = [], Descent.run

    def counting(self, *arguments):
        before = self.iterations.copy()
        original(self, *arguments)
        passes.append((self.iterations - before).max())

    with patch.object(Descent, "run", counting):
        right = [each.is_right(fit(**each.arguments)) for each in all_trials]
    return np.array(right), sum(passes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("words", nargs="*", default=[""])
    given = parser.parse_args()
    all_trials = list(trials(given.seeds))
    names = np.array([each.name for each in all_trials])
    right, work = run(all_trials)
    print(
        f"With all of them, {right.sum()} of {len(right)} are right. {', '.join(names[~right])}\n"
    )
    print("| Switched off | Lost | Gained | Iterations | Problems lost |\n|---|---|---|---|---|")
    for name, (target, stand_in) in HEURISTICS.items():
        if any(word in name for word in given.words):
            with patch(f"solver.{target}", stand_in):
                still, effort = run(all_trials)
            lost, gained = names[right & ~still], (still & ~right).sum()
            cells = (
                name,
                len(lost),
                gained,
                f"{effort / work - 1:+.0%}",
                ", ".join(list(dict.fromkeys(lost))[:4]),
            )
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
