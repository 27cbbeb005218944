from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest
from cycling import edit, figures, previewed, read_csv, refusal, release, succeed, write_survey
from servers import dask_cluster, free_port, wait_for

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]

# Eight estimators, so that there is work to spread.
BOOTSTRAPS = "".join(
    f'[[estimate]]\nname = "b{seed}"\nstatistic = "mean"\nvariable = "sales"\n'
    f'variance = {{ method = "bootstrap", replicates = 600, seed = {seed} }}\n'
    for seed in range(7)
)


@pytest.fixture(scope="module")
def cluster():
    with (
        dask_cluster() as (address, workers),
        distributed.Client(address, timeout=300, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=300)
        yield address, workers, client


def assert_local_figures(spec, wave, home):
    published = read_csv(home / f"releases/shops/{wave}/v1/estimates.csv")
    assert figures(published) == pytest.approx(figures(previewed(spec, wave)), rel=1e-10, nan_ok=True)


def test_two_workers_share_the_work_and_give_the_local_figures(cluster, tmp_path, home):
    address, _, client = cluster
    spec = write_survey(tmp_path, BOOTSTRAPS)
    release(spec, "2023", home, "--dask", address)
    assert_local_figures(spec, "2023", home)
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0


def test_a_refusal_on_a_worker_reaches_the_terminal(cluster, spec, home):
    edit(spec.parent / "waves/2023.csv", 7, weight=-3)
    assert '"s7" has "-3"' in refusal("run", spec, "--wave", "2023", "--home", home, "--dask", cluster[0])


def test_the_figures_survive_a_worker_killed_at_its_task(cluster, tmp_path, home):
    address, workers, client = cluster
    spec = write_survey(tmp_path, BOOTSTRAPS)
    process_ids = client.run(lambda: __import__("os").getpid())

    def busy_after_weighting():
        weighted = any(home.glob("scratch/shops/*/staged/internal/weights.parquet"))
        return [worker for worker, tasks in client.processing().items() if tasks and weighted]

    with ThreadPoolExecutor() as threads:
        run = threads.submit(copy_context().run, release, spec, "2024", home, "--dask", address)
        victim = process_ids[
            wait_for(lambda: (run.done() and run.result()) or busy_after_weighting(), "a busy worker")[0]
        ]
        next(worker for worker in workers if worker.pid == victim).kill()
        assert not run.done()
        run.result()
    assert_local_figures(spec, "2024", home)
    succeed("verify", "--home", home)


def test_a_cluster_that_does_not_answer_is_refused(spec, home, monkeypatch):
    monkeypatch.setattr("surveymill.tasks.cluster.CONNECT_SECONDS", 1)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert "No Dask scheduler" in refusal("run", spec, "--wave", "2023", "--home", home, "--dask", address)
