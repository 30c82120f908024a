"""Every row of the speed table, each beside its peer: `python -m benchmarks`."""

from benchmarks import compiling, everyday, scaling, service, speed

for measure in (
    everyday.rows,
    speed.rows,
    service.batches,
    lambda: [service.small_jobs()],
    scaling.rows,
    service.peak_memory,
    compiling.time_limit,
):
    for row in measure():
        print(row, flush=True)
