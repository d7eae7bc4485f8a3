import multiprocessing
import os
import signal
import threading
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair._compatibility import enable_x64
from jaxrepair._parallel import Threads, in_parallel, stop_if_cancelled, watched_by
from jaxrepair.inference.resampling import replicates

TRUTH = jrp.VirtualAge(jrp.Weibull(10.0, 1.4), jrp.Minimal())


@pytest.fixture(scope="module")
def fit():
    return jrp.fit("nhpp", jrp.simulate(TRUTH, events=40))


def everything(fit, executor):
    fleet = jrp.simulate(TRUTH, systems=300, events=40)
    return (
        pd.DataFrame(jrp.bootstrap(fit, draws=300, executor=executor).values),
        jrp.fit_each("nhpp", fleet, executor=executor),
        jrp.simulation_study(TRUTH, events=40, fit="nhpp", draws=300, executor=executor).estimates,
    )


def assert_same(fit, executor):
    for there, here in zip(everything(fit, executor), everything(fit, None), strict=True):
        pd.testing.assert_frame_equal(there, here, check_exact=True)


@pytest.mark.parametrize("workers", [1, 5])
def test_threads_give_the_same_results(fit, workers):
    with ThreadPoolExecutor(workers) as executor:
        assert_same(fit, executor)


def test_few_jobs_are_pending_at_once():
    drawn = []
    with ThreadPoolExecutor(2) as executor:
        items = (drawn.append(index) or -index for index in range(100))
        for done, found in enumerate(in_parallel(abs, items, executor, most_pending=4)):
            assert found == done and len(drawn) <= done + 4


def test_work_inside_a_job_stays_on_its_thread():
    def outer(_):
        return set(in_parallel(lambda _: threading.get_ident(), range(9))), threading.get_ident()

    assert all(inner == {own} for inner, own in in_parallel(outer, range(4)))


def test_a_models_jax_values_reach_a_float32_process_in_float64(fit):
    with enable_x64(True):
        model = jax.tree.map(jnp.asarray, fit.model)
        source = replicates.simulated_like(model, jax.tree.map(jnp.asarray, fit.data))
        here = source.draw(copies=128, seed=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        there = executor.submit(source.draw, copies=128, seed=1).result()
    assert np.array_equal(there.time, here.time)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_are_refused_rather_than_left_to_hang(fit):
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with executor, pytest.raises(jrp.ModelError, match=r"forked.*spawn"):
        jrp.bootstrap(fit, draws=300, executor=executor)


def test_running_jobs_stop_once_the_caller_has_left():
    began, outcomes = threading.Event(), []

    def endless(_):
        began.set()
        try:
            while True:
                stop_if_cancelled()
        except CancelledError:
            outcomes.append("stopped")

    with Threads(1) as threads:
        threads.submit(lambda: list(in_parallel(endless, [0])))
        began.wait()
    assert outcomes == ["stopped"]


def test_a_watcher_hears_of_the_outermost_loop_alone(fit):
    heard = []
    with watched_by(heard.append):
        jrp.bootstrap(fit, draws=300)
    assert heard[-1] == "300 of 300 replicates"
    assert all(line.endswith("of 300 replicates") for line in heard)


class KillsAWorker(Executor):
    """Passes jobs on to a cluster, and kills a worker once the first of them has finished."""

    def __init__(self, client):
        self.inner, self.futures = client.get_executor(), []
        self.victims = [next(iter(client.run(os.getpid).values()))]
        self.unfinished_at_the_kill = 0

    def submit(self, job):
        self.futures.append(self.inner.submit(job))
        self.futures[-1].add_done_callback(self.kill)
        return self.futures[-1]

    def kill(self, _):
        if self.victims:
            os.kill(self.victims.pop(), signal.SIGKILL)
            self.unfinished_at_the_kill = sum(not future.done() for future in self.futures)


def test_a_dask_cluster_gives_the_same_results_though_a_worker_dies(fit):
    distributed = pytest.importorskip("distributed")
    expected = jrp.bootstrap(fit, draws=5000)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler has an HTTP port even without its dashboard; keep that local too.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        client.register_worker_callbacks(lambda: jrp.enable_compilation_cache())
        assert not any(client.run(lambda: jax.config.jax_enable_x64).values())
        executor = KillsAWorker(client)
        found = jrp.bootstrap(fit, draws=5000, executor=executor)
        assert executor.unfinished_at_the_kill > 0
        assert np.array_equal(found.values, expected.values)
        assert_same(fit, client.get_executor())
