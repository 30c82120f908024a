"""The memory and time of a million T2 pixels: `python -m benchmarks.stacks`."""

import argparse
import time
import tracemalloc

import numpy as np

import fitq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--echoes", type=int, default=32)
    parser.add_argument("--side", type=int, default=1000)
    arguments, random = parser.parse_args(), np.random.default_rng(0)
    times = np.linspace(10, 320, arguments.echoes)
    t2 = random.uniform(40, 160, (arguments.side, arguments.side))
    stack = np.array([1000 * np.exp(-t / t2) + random.normal(0, 10, t2.shape) for t in times])
    fitq.fit_batch("m0*exp(-x/t2)", times, stack[:, :8], axis=0)  # Loads and compiles.
    tracemalloc.start()
    began = time.process_time()
    batch = fitq.fit_batch("m0*exp(-x/t2)", times, stack, axis=0, progress=False)
    seconds, (kept, peak) = time.process_time() - began, tracemalloc.get_traced_memory()
    error = np.median(np.abs(batch.values["t2"] / t2 - 1))
    print(f"{batch!r}, with a median error of {error:.1%}, in {seconds:.1f} s of processor time")
    print(
        f"The stack has {stack.nbytes / 1e6:.0f} MB. Beyond it, the peak is "
        f"{peak / stack.nbytes:.2f} times that, and the result keeps {kept / stack.nbytes:.2f}."
    )


if __name__ == "__main__":
    main()
