import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.curves import FAMILIES
from fitq import InputError, fit, fit_batch
from fitq.solver.compiled.threads import Threads, abandoned, in_parallel

PEAK = FAMILIES[0]


def bits(batch):
    return batch.table(), [batch[index].history for index in range(0, len(batch), 37)]


@pytest.mark.slow
@pytest.mark.usefixtures("always_compiled")
@pytest.mark.parametrize("start", [PEAK.start, None], ids=["start", "search"])
def test_a_batch_gives_the_same_bits_on_any_number_of_threads(start, monkeypatch):
    monkeypatch.setattr("fitq.solver.batch.plan._PART", (25, 250_000))
    y = PEAK.curves(600)
    y[::37] = np.roll(y[::37], 25, axis=1)  # These go astray, and are searched for again.
    y[::50, 3] = np.nan
    one, two, five = (
        fit_batch(PEAK.expression, {"x": PEAK.x, "y": y}, parameters=start, threads=count)
        for count in (1, 2, 5)
    )
    np.testing.assert_equal(bits(two), bits(one))
    np.testing.assert_equal(bits(five), bits(one))


@pytest.mark.usefixtures("always_compiled")
def test_one_chunk_gives_the_same_bits_when_its_passes_are_shared():
    data = {"x": PEAK.x, "y": PEAK.curves(3001)}
    one, three = (
        fit_batch(PEAK.expression, data, parameters=PEAK.start, threads=n) for n in (1, 3)
    )
    np.testing.assert_equal(bits(three), bits(one))


def test_a_long_curve_gives_the_same_bits_on_any_number_of_threads():
    x = PEAK.grid(1_000_003)
    data = {"x": x, "y": PEAK.curves(1, x)[0]}
    one, three = (fit(PEAK.expression, data, parameters=PEAK.start, threads=n) for n in (1, 3))
    assert three.to_dict() == one.to_dict()


def test_work_stays_on_the_callers_thread_unless_more_are_allowed():
    def threads_used():
        return set(in_parallel(lambda _: threading.current_thread(), range(20)))

    assert threads_used() == {threading.current_thread()}
    with Threads(1):
        assert threads_used() == {threading.current_thread()}
    with Threads(2):
        used = threads_used()
    assert threading.current_thread() not in used
    assert len(used) <= 2
    assert not any(each.is_alive() for each in used)


def test_running_work_is_told_when_the_caller_has_left():
    began, told = threading.Event(), []

    def work(item):
        if item == 0:
            began.wait()
            raise KeyboardInterrupt
        began.set()
        while not abandoned():
            threading.Event().wait(0.001)
        told.append(item)

    with pytest.raises(KeyboardInterrupt), Threads(2):
        list(in_parallel(work, range(2)))
    assert told == [1]


def test_blas_is_held_to_one_thread_and_then_put_back():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with Threads():
            with Threads():
                pass
            assert counts() == {1}
        assert counts() == {2}


@pytest.mark.parametrize("threads", [0, -1, 1.5, "all", True])
def test_a_number_of_threads_with_no_meaning_is_refused(threads):
    with pytest.raises(InputError, match="threads"):
        fit("a*x", {"x": [1, 2, 3], "y": [1, 2, 3]}, threads=threads)
