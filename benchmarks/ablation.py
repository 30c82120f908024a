"""What each heuristic earns: `python -m benchmarks.ablation [--seeds N] [--hard] [WORD ...]`.

Each is switched off in turn, or only those whose names hold a WORD; `--together` switches those off
at once. All the reference and generated problems are then fitted again, except the families that
are set aside. A heuristic that loses no answer and saves no work should be deleted.
"""

import argparse
import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import generated, larger, reference, trades
from fitq import fit
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.projection import Projected

_CASES = Path(__file__).parents[1] / "tests" / "data"
_HARD = {
    *("five peaks", "three peaks on a decay", "three lorentzians", "two breaks", "chirp", "sine"),
    *("narrow dip", "fluorescence correlation", "eclipsing harmonics", "biphasic inhibition"),
    *("Osborne2", "ENSO", "Hahn1", "MGH10", "two-arc-impedance-mirror"),
    *("modulated tone", "film fringes", "solar cell"),
}
"""Most problems fall to the first round, so the later ones show their worth only on many seeds."""
_FAMILIES = ((generated, generated.FAMILIES), (trades, trades.TUNED_ON), (larger, larger.TUNED_ON))
_WEAK_COMPOUNDS = 100
"""The best fit of an IC50 beyond the doses often lies at infinity. It must still come to an end."""


def _nothing(*_):
    return None


def _none_of(_, points):
    return np.zeros(len(points.x), dtype=bool)


def _not_redrawn(self, count, x, masks):
    return [self.draw(max(count // len(masks), 1), x * np.nan) for _ in masks]


HEURISTICS = {
    "auto: variable projection": ("methods.schedule._LAPS", ()),
    "auto: no step across a pole": ("methods.schedule.PoleGuarded", Projected),
    "auto: ending drifts": ("methods.schedule.end_drifts", _nothing),
    "auto: ending runaways": ("methods.schedule.end_runaways", _nothing),
    "auto: holding corners": ("methods.schedule.along_corners", _nothing),
    "auto: the last digits": ("methods.schedule._MOST_POLISHED", 0),
    "draws: the periodogram": ("model.summary.strongest_frequencies", lambda *_: []),
    "draws: harmonics": ("formula.sampler._HARMONICS", (1, 0, 0)),
    "draws: positive values": ("formula.sampler._CONVENTIONAL", 0.0),
    "draws: where the data stand out": ("model.summary._KEEN", 0.0),
    "draws: round numbers": ("search.starts._ROUND_NUMBERS", (1.0,)),
    "draws: along the phase": ("search.sources.tuned", lambda *_: []),
    "runners: solving for divisors": ("search.multistart._solved_for_divisors", lambda _, at: at),
    "runners: passing over aliases": ("search.multistart._aliased", _none_of),
    "runners: passing over escapes": ("search.multistart._escaped", _none_of),
    "runners: further laps": ("search.multistart._HOPE", 0.0),
    "rounds: any after the first": ("search.loop._MOST_ROUNDS", 1),
    "rounds: redrawing a term": ("search.sources.Candidates.redrawn", _not_redrawn),
    "rounds: varying a coordinate": ("search.sources.Candidates.varied", lambda _, x, pool: pool),
    "rounds: in logarithms": ("search.sources.THOROUGH", None),
    "long data: keeping spikes": ("search.multistart._STANDING_OUT", 0.0),
    "twins: exchanging pairs": ("search.twins._MOST_EXCHANGED", 0),
    "twins: positive values": ("search.twins.positive_twins", lambda _, at, *__: at.take([])),
}
WITNESSES = {
    "auto: ending runaways": "methods.schedule.end_runaways",
    "auto: holding corners": "methods.schedule.along_corners",
    "draws: the periodogram": "model.summary.strongest_frequencies",
    "draws: harmonics": "model.summary.strongest_frequencies",
    "draws: round numbers": "inference.doubt.unsolved_equations",
    "draws: along the phase": "search.phases._detrended",
    "runners: solving for divisors": "search.multistart.solve",
    "runners: passing over aliases": "search.multistart.evenly_sampled",
    "runners: passing over escapes": "search.multistart.ill_conditioned",
    "rounds: any after the first": "search.sources._stacked",
    "rounds: redrawing a term": "search.sources.Candidates.redrawn",
    "rounds: varying a coordinate": "search.sources.Candidates.varied",
    "rounds: in logarithms": "search.sources.in_logarithms",
    "long data: keeping spikes": "search.multistart._rows",
    "twins: exchanging pairs": "search.twins.exchanged",
    "twins: positive values": "search.twins.entrants",
}
"""A fit that never calls this function does not use the heuristic, and need not be run again."""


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


def _weak_compound(seed):
    x = np.geomspace(0.003, 10, 16)
    y = 100 / (1 + x / 60) + np.random.default_rng(seed).normal(0, 1.5, len(x))
    start = {"b": 0, "t": 100, "e": 1, "h": 1}
    model = "b + (t - b)/(1 + (x/e)^h)"
    return {"model": model, "data": {"x": x, "y": y}, "parameters": start, "search": "never"}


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
        for module, names in _FAMILIES:
            for name in names:
                problem = module.generate(name, seed)
                arguments = {"model": problem.expression, "data": problem.data}
                yield Trial(name, arguments, _reaching(generated.least_rss(problem)))
        for name, (model, data, target) in generated.implicit_problems(seed).items():
            yield Trial(name, {"model": model, "data": data, "seed": seed}, target)
        for number in range(_WEAK_COMPOUNDS):
            yield Trial("a weak compound", _weak_compound([seed, number]), lambda r: r.converged)
        for file in ("hard_cases", "reported"):
            for case in json.loads((_CASES / f"{file}.json").read_text()):
                request = {"seed": seed, **case["request"]}
                if "refused" not in case["expect"]:
                    arguments = request.pop("options", {}) | request
                    yield Trial(case["id"], arguments, _as_expected(case["expect"]))


class Outcome(NamedTuple):
    right: bool
    iterations: int
    """The steps of all members."""
    called: set


def run(trial):
    passes, called, loop = [], set(), Descent.end

    def counting(self, members, point, iterations, endings):
        passes.append(np.sum(iterations - self.iterations[members]))
        loop(self, members, point, iterations, endings)

    def noting(name):
        function = resolve_name(f"fitq.solver.{name}")
        return lambda *arguments: called.add(name) or function(*arguments)

    with patch.object(Descent, "end", counting), ExitStack() as stack:
        for name in set(WITNESSES.values()):
            stack.enter_context(patch(f"fitq.solver.{name}", noting(name)))
        return Outcome(trial.is_right(fit(**trial.arguments)), sum(passes), called)


def without(names, baseline):
    """The row of these heuristics. `baseline` pairs each trial with its usual outcome."""
    witnesses = {WITNESSES.get(name) for name in names}
    used = [pair for pair in baseline if None in witnesses or witnesses & pair[1].called]
    with ExitStack() as stack:
        for target, stand_in in map(HEURISTICS.get, names):
            stack.enter_context(patch(f"fitq.solver.{target}", stand_in))
        pairs = [(trial.name, before, run(trial)) for trial, before in used]
    lost = [problem for problem, before, after in pairs if before.right > after.right]
    gained = sum(after.right > before.right for _, before, after in pairs)
    work = [sum(pair[side].iterations for pair in pairs) for side in (1, 2)]
    examples = ", ".join(list(dict.fromkeys(lost))[:3])
    change = f"{work[1] / max(work[0], 1) - 1:+.0%}"
    return "; ".join(names), len(used), len(lost), gained, change, examples


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--hard", action="store_true", help="fit only the hardest problems")
    parser.add_argument("--together", action="store_true", help="switch them off at once")
    parser.add_argument("words", nargs="*", default=[""])
    given = parser.parse_args()
    baseline = [
        (trial, run(trial))
        for trial in trials(given.seeds)
        if trial.name in _HARD or not given.hard
    ]
    wrong = [trial.name for trial, outcome in baseline if not outcome.right]
    print(f"With all of them, {len(wrong)} of {len(baseline)} are wrong. {', '.join(wrong)}\n")
    print("| Switched off | Problems | Lost | Gained | Iterations | Lost, for example |")
    chosen = [name for name in HEURISTICS if any(word in name for word in given.words)]
    for names in [chosen] if given.together else [[name] for name in chosen]:
        print("| " + " | ".join(map(str, without(names, baseline))) + " |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
