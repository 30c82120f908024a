"""Mixed effects: how often intervals hold the truth, and the time beside R's nlme.

Run as `python -m benchmarks.populations [--runs N] [coverage] [speed]`. The race needs Rscript with
nlme (Debian's r-cran-nlme), and is skipped without it. nlme is given good starts, and fitq none.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import fitq
from benchmarks import reference

ORAL = "conc = Dose*ke*ka/(CL*(ka - ke))*(exp(-ke*Time) - exp(-ka*Time))"
_HOURS = (0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24)
_ROUNDS = 5
_NLME = """
library(nlme)
data <- read.csv(commandArgs(TRUE)[1])
run <- function() nlme(
  conc ~ Dose * exp(lke + lka - lcl) / (exp(lka) - exp(lke)) *
    (exp(-exp(lke) * Time) - exp(-exp(lka) * Time)),
  data, fixed = lke + lka + lcl ~ 1, random = list(Subject = pdDiag(lka + lcl ~ 1)),
  start = c(-2.4, 0.45, -3.2))
fit <- run()
cat(logLik(fit), median(replicate(ROUNDS, sum(system.time(run())[1:2]))))
"""


@dataclass(frozen=True)
class Design:
    """A study to simulate. `spreads` has the law and the standard deviation of each effect."""

    model: str
    times: tuple[float, ...]
    truth: dict[str, float]
    spreads: dict[str, tuple[str, float]]
    constant: float
    proportional: float = 0.0
    noise: str = "auto"

    def simulate(self, subjects: int, random: np.random.Generator) -> dict[str, Any]:
        shape = subjects, len(self.times)
        names: dict[str, Any] = {"Time": np.array(self.times), "Dose": 4.0, **self.truth}
        for name, (law, sd) in self.spreads.items():
            effects = random.normal(0, sd, (subjects, 1))
            names[name] = (
                names[name] + effects if law == "normal" else names[name] * np.exp(effects)
            )
        curves = eval(self.model.partition("=")[2], {"exp": np.exp}, names)
        conc = random.normal(curves, np.hypot(self.constant, self.proportional * curves))
        columns = {"Subject": np.arange(subjects)[:, None], "Time": names["Time"], "conc": conc}
        columns |= {"Dose": 4.0} if "Dose" in self.model else {}
        return {name: np.broadcast_to(each, shape).ravel() for name, each in columns.items()}

    def fit(self, data: dict[str, Any]) -> fitq.FitResult:
        parameters: dict[str, Any] = {n: {"random": law} for n, (law, _) in self.spreads.items()}
        parameters |= {"ke": {"max": 0.5}} if "ke" in self.truth else {}
        return fitq.fit(
            self.model, data, subject="Subject", parameters=parameters, noise=self.noise
        )


_ABSORBED = Design(
    ORAL,
    _HOURS,
    {"ke": 0.086, "ka": 1.6, "CL": 0.04},
    {"ka": ("lognormal", 0.6), "CL": ("lognormal", 0.17)},
    0.7,
)
DESIGNS = {
    "An oral dose": _ABSORBED,
    "The same, with proportional noise": replace(
        _ABSORBED, constant=0.0, proportional=0.12, noise="proportional"
    ),
    "The same, fitted at the default": replace(_ABSORBED, constant=0.05, proportional=0.12),
    "Logistic growth": Design(
        "conc = top/(1 + exp((mid - Time)/scale))",
        (100, 300, 500, 700, 1000, 1300, 1600),
        {"top": 190, "mid": 720, "scale": 340},
        {"top": ("normal", 30), "mid": ("normal", 60)},
        7.0,
    ),
    "A decay, four rows a subject": Design(
        "conc = a*exp(-k*Time)",
        (0.5, 2, 4, 8),
        {"a": 10, "k": 0.3},
        {"a": ("lognormal", 0.25), "k": ("lognormal", 0.3)},
        0.3,
    ),
}


def coverage(runs: int) -> None:
    print("| Study | Subjects | Population values | Spreads | `good` |\n|---|---|---|---|---|")
    for title, design in DESIGNS.items():
        for subjects in (8, 100):
            random, held, good = np.random.default_rng(subjects), [], 0
            truths = [*design.truth.values(), *(sd for _, sd in design.spreads.values())]
            for _ in range(runs):
                fit = design.fit(design.simulate(subjects, random))
                ends = [fit.intervals[name] for name in design.truth]
                ends += [fit.random[name]["interval"] for name in design.spreads]
                held.append(
                    [bool(e) and e[0] <= t <= e[1] for e, t in zip(ends, truths, strict=True)]
                )
                good += fit.verdict == "good"
            shares = np.split(np.mean(held, axis=0), [len(design.truth)])
            cells = " | ".join(", ".join(f"{each:.0%}" for each in part) for part in shares)
            print(f"| {title} | {subjects} | {cells} | {good / runs:.0%} |", flush=True)


def speed() -> None:
    script = shutil.which("Rscript")
    if not script or subprocess.run([script, "-e", "library(nlme)"], check=False).returncode:
        print("The race is skipped, since there is no Rscript with nlme.")
        return
    random = np.random.default_rng(0)
    studies = {f"{n:,} subjects": _ABSORBED.simulate(n, random) for n in (100, 1000)}
    if (cases := reference.FOLDER / "populations.json").exists():
        case = next(c for c in json.loads(cases.read_text()) if c["id"].endswith("theophylline"))
        studies = {"Theoph": case["request"]["data"], **studies}
    print("| Study | fitq, s | nlme, s | Ratio | Log-likelihoods |\n|---|---|---|---|---|")
    for title, data in studies.items():
        fit, seconds = _ABSORBED.fit(data), []
        for _ in range(_ROUNDS):
            began = time.process_time()
            _ABSORBED.fit(data)
            seconds.append(time.process_time() - began)
        with tempfile.TemporaryDirectory() as folder:
            rows = [data, *zip(*data.values(), strict=True)]
            (path := Path(folder, "study.csv")).write_text(
                "".join(",".join(map(str, row)) + "\n" for row in rows)
            )
            command = [script, "-e", _NLME.replace("ROUNDS", str(_ROUNDS)), str(path)]
            likelihood, theirs = map(float, subprocess.check_output(command).split())
        ours, found = statistics.median(seconds), fit.statistics["log_likelihood"]
        figures = f"{ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {found:.2f}, {likelihood:.2f}"
        print(f"| {title} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "speed"])
    parser.add_argument("--runs", type=int, default=300)
    arguments = parser.parse_args()
    if "coverage" in arguments.parts:
        coverage(arguments.runs)
    if "speed" in arguments.parts:
        speed()


if __name__ == "__main__":
    main()
