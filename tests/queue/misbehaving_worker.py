"""`fitq`, with a solver that goes wrong in the way that a fit's seed selects."""

import ctypes
import os
import resource

HANG, CRASH, BUG, OUT_OF_MEMORY = range(1, 5)


def main():
    from fitq.service import cli
    from fitq.worker import attempt, runner

    plan_fit = runner.plan_fit

    def misbehave(request):
        seed = request.spec().get("options", {}).get("seed")
        if seed == HANG:
            ctypes.CDLL(None).sleep(600)
        elif seed == CRASH:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            os.abort()
        elif seed == BUG:
            raise KeyError("a private detail")
        elif seed == OUT_OF_MEMORY:
            raise MemoryError
        return plan_fit(request)

    runner.plan_fit = misbehave
    attempt._DEAF_SECONDS = 1.0
    cli.main()


if __name__ == "__main__":
    main()
