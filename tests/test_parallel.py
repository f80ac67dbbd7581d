import os
import signal
import threading
import time
from contextlib import suppress
from multiprocessing import active_children, get_context

import pytest

import eegops
from eegops import EegopsError, environment
from eegops.console import rendering
from eegops.parallel import Workers
from eegops.reporting import argument


@pytest.mark.parametrize(("jobs", "lags"), [(1, [0, 0, 0, 0, 0]), (2, [0, 1, 2, 2, 2])])
def test_an_item_is_drawn_a_fixed_distance_ahead_of_the_results(jobs, lags):
    results, seen = [], []

    def items():
        for number in range(5):
            seen.append(number - len(results))
            yield -number

    with Workers(jobs) as workers:
        for result in workers.stream(abs, items(), ahead=3):
            results.append(result)
    assert (results, seen) == ([0, 1, 2, 3, 4], lags)


def test_minus_one_job_means_all_the_cores():
    assert Workers(-1).jobs == environment.cores()


@pytest.mark.parametrize("jobs", [0, -2, 1.5, None])
def test_an_impossible_number_of_jobs_is_refused_by_name(jobs):
    with pytest.raises(EegopsError, match=f"`jobs` takes .* not {jobs}"):
        eegops.train("p1dcnn", "simulated", jobs=jobs)


def test_workers_name_arguments_as_their_parent_does():
    with Workers(2) as workers:
        assert list(workers.map(argument, ["rate_hz", "folds"])) == ["`rate_hz`", "`folds`"]
        with rendering():
            assert list(workers.map(argument, ["rate_hz", "folds"])) == ["--rate", "--folds"]


def test_a_worker_that_dies_gets_a_message():
    with pytest.raises(EegopsError, match=r"fewer `jobs`.*__main__"), Workers(2) as workers:
        list(workers.map(os._exit, [1, 1]))


def process_id(_):
    return os.getpid()


@pytest.mark.parametrize(
    ("script", "cores", "apart"),
    [("bin/eegops", 2, True), ("bin/eegops", 1, False), ("my_study.py", 2, False)],
)
def test_with_one_job_only_the_command_gives_preloaded_work_to_a_spare_core(
    script, cores, apart, monkeypatch
):
    monkeypatch.setattr("sys.argv", [script])
    monkeypatch.setattr("eegops.parallel.cores", lambda: cores)
    with Workers() as workers:
        workers.preload("json")
        assert set(workers.map(process_id, [1, 2])) == {os.getpid()}
        (found,) = workers.stream(process_id, [1], ahead=1, preloaded=True)
    assert (found != os.getpid()) == apart


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_error_does_not_wait_for_workers_that_only_preload(jobs, tmp_path, monkeypatch):
    (tmp_path / "endless.py").write_text("import time\ntime.sleep(600)\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.argv", ["bin/eegops"])
    monkeypatch.setattr("eegops.parallel.cores", lambda: 2)
    earlier, later = (
        get_context("spawn").Process(target=time.sleep, args=(600,), daemon=True) for _ in range(2)
    )
    earlier.start()
    before = set(active_children())
    with suppress(EegopsError), Workers(jobs) as workers:
        workers.preload("endless")
        started = set(active_children()) - before
        later.start()
        raise EegopsError("A typing error.")
    assert len(started) == jobs
    assert not any(process.is_alive() for process in started)
    for callers_own in earlier, later:
        assert callers_own.is_alive()
        callers_own.kill()


def test_an_error_leaves_nothing_to_close_as_python_exits():
    threads, processes = set(threading.enumerate()), set(active_children())
    with pytest.raises(ValueError, match="non-negative"), Workers(2) as workers:
        list(workers.map(time.sleep, [-1, 1]))
    assert set(threading.enumerate()) <= threads
    assert set(active_children()) <= processes


def die_at_two(number):
    if number == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return -number


@pytest.mark.slow
@pytest.mark.parametrize("items", [[1, 2, 3], [2, 2]])
def test_a_killed_worker_costs_only_its_own_item(items):
    with Workers(2) as workers:
        results = list(workers.map_surviving(die_at_two, items, lambda _, error: str(error)[:21]))
    assert results == ["A worker process died" if item == 2 else -item for item in items]
