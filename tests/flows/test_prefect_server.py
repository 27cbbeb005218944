import sqlite3
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from importlib import resources
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from crashing import Child
from cycling import edit, read_csv, vintages, write_index, write_survey
from prefect.settings import PREFECT_API_URL, temporary_settings
from servers import free_port, prefect_server, run_module, running, wait_for

from surveymill.store.home import Home

pytestmark = pytest.mark.slow
SECRET = "Jane Doe 4711"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with prefect_server(tmp_path_factory.mktemp("prefect")) as api:
        yield api


def monthly_survey(folder, name, waves, schedule):
    spec = write_survey(folder, f"[schedule]\n{schedule}\n", waves)
    spec.write_text(spec.read_text().replace('name = "shops"', f'name = "{name}"\nfrequency = "monthly"'))
    return spec


def runs_of(api, deployment):
    return api.post(
        "flow_runs/filter", deployments={"id": {"any_": [deployment["id"]]}}, sort="EXPECTED_START_TIME_ASC"
    )


def scheduled_deployment(api, name):
    found = api.post("deployments/filter", deployments={"name": {"any_": [name]}})
    return next((deployment for deployment in found if deployment["schedules"]), None)


def ended(api, deployment):
    finished = ("COMPLETED", "FAILED", "CRASHED")
    return wait_for(lambda: [r for r in runs_of(api, deployment) if r["state_type"] in finished], "a run")[0]


def logs_of(api, run):
    wanted = {"flow_run_id": {"any_": [run["id"]]}}
    return "\n".join(one["message"] for one in wait_for(lambda: api.post("logs/filter", logs=wanted), "logs"))


def deploy(api, spec, home, name):
    """Its deployments, by the last word of their flows' names."""
    said = run_module("surveymill", "deploy", spec, "--home", home, "--pool", name, PREFECT_API_URL=api.url)
    assert said.returncode == 0, said.stderr
    found = api.post("deployments/filter", deployments={"name": {"any_": [name]}})
    return {one["entrypoint"].split(".")[-2]: one for one in found}


def worker(api, pool):
    command = "prefect", "worker", "start", "--pool", pool, "--limit", 1
    return running(*command, PREFECT_API_URL=api.url, PREFECT_WORKER_QUERY_SECONDS=1)


def start(api, deployment, **parameters):
    return api.post(f"deployments/{deployment['id']}/create_flow_run", parameters=parameters)


def now_of(api, run):
    return api.post("flow_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})[0]


def end_of(api, run):
    finished = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
    return wait_for(lambda: (now := now_of(api, run))["state_type"] in finished and now, "the end of a run")


def event_of(api, survey, name):
    return wait_for(
        lambda: [one for one in api.events(survey) if one["event"] == f"surveymill.{name}"], name
    )[-1]


def test_a_worker_takes_the_run_that_the_cron_schedules(api, tmp_path, home):
    zone = ZoneInfo("Pacific/Auckland")
    now = datetime.now(zone)
    waves = sorted({f"{now + timedelta(days=days):%Y-%m}" for days in range(-400, 32, 15)})
    spec = monthly_survey(tmp_path, "cron", waves, f'cron = "* * * * * */20"\ntimezone = "{zone}"\nlag = 12')
    deployed = run_module(
        "surveymill", "deploy", spec, "--home", home, "--pool", "cron", PREFECT_API_URL=api.url
    )
    assert deployed.returncode == 0, deployed.stderr
    deployment = scheduled_deployment(api, "cron")
    with running("prefect", "worker", "start", "--pool", "cron", "--limit", 1, PREFECT_API_URL=api.url):
        run = ended(api, deployment)
        events = wait_for(lambda: api.events("cron"), "an event")
    assert run["state_type"] == "COMPLETED" and run["auto_scheduled"], run["state"]["message"]
    due = datetime.fromisoformat(run["expected_start_time"]).astimezone(zone)
    wave = f"{due.year - 1}-{due.month:02}"
    assert f"{wave}/v1" in vintages(home) and read_csv(home / f"releases/cron/{wave}/v1/estimates.csv")
    assert (events[0]["event"], events[0]["payload"]["wave"]) == ("surveymill.release.published", wave)
    shown = api.post("artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
    assert {artifact["key"] for artifact in shown} == {"surveymill-cron-checks", "surveymill-cron-estimates"}

    assert run["name"] == f"cron {wave}, scheduled"
    inner, *_ = api.post(
        "flow_runs/filter", flow_runs={"name": {"any_": [f"cron {wave}"]}}, sort="START_TIME_ASC"
    )
    wait_for(lambda: all("Validate: wave gate" in logs_of(api, one) for one in (run, inner)), "the steps")

    def recorded():
        found = api.post("task_runs/filter", flow_runs={"id": {"any_": [inner["id"]]}})
        return len(found) == 10 and found

    steps = {one["id"]: one for one in wait_for(recorded, "the tasks")}
    names = {key: one["task_key"].partition("-")[0] for key, one in steps.items()}
    edges = {
        (names[source["id"]], names[key])
        for key, one in steps.items()
        for source in one["task_inputs"].get("wait_for", ())
    }
    chain = "ingest validate weight aggregate estimate_block estimate protect publish dispatch"
    assert edges == set(pairwise(chain.split()))


def test_a_served_run_that_is_late_takes_its_own_wave_and_announces_a_refusal(api, tmp_path, home):
    spec = monthly_survey(tmp_path, "served", ["2020-02"], 'cron = "0 7 29 2 *"')
    edit(tmp_path / "waves/2020-02.csv", 0, sales=SECRET)
    with running(
        "surveymill", "serve", spec, "--home", home, PREFECT_API_URL=api.url, PREFECT_RUNNER_POLL_FREQUENCY=1
    ):
        deployment = wait_for(lambda: scheduled_deployment(api, "served"), "the deployment")
        due = {"scheduled_time": datetime(2020, 3, 15, tzinfo=UTC).isoformat()}
        api.post(
            f"deployments/{deployment['id']}/create_flow_run",
            state={"type": "SCHEDULED", "state_details": due},
        )
        run = ended(api, deployment)
        (event,) = wait_for(lambda: api.events("served"), "an event")
    (report,) = home.glob("reports/served/2020-02/*")
    assert run["state_type"] == "FAILED" and str(report) in run["state"]["message"]
    assert (event["event"], event["payload"]["cause"]) == ("surveymill.run.failed", "refused")
    assert SECRET in (report / "message.txt").read_text()


def test_the_shipped_deployments_deploy(api, tmp_path, spec, home):
    api.post("work_pools/", name="surveymill", type="process")
    shipped = resources.files("surveymill.deployments") / "prefect.yaml"
    paths = {"SURVEYMILL_HOME": home, "MONTHLY_INDEX_SPEC": spec, "QUARTERLY_SURVEY_SPEC": spec}
    command = "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", shipped
    deployed = run_module(*command, cwd=tmp_path, PREFECT_API_URL=api.url, **paths)
    assert deployed.returncode == 0, deployed.stdout + deployed.stderr
    for name in ("monthly-index", "quarterly-survey", "backfill"):
        deployment = scheduled_deployment(api, name)
        assert deployment["schedules"][0]["schedule"]["timezone"] and deployment["parameters"]["home"] == str(
            home
        )


def test_the_temporary_server_records_the_tasks_and_none_of_the_data(spec, home, tmp_path):
    state = tmp_path / "prefect"
    edit(spec.parent / "waves/2024.csv", 0, sales=SECRET)
    command = "surveymill", "backfill", spec, "--from", "2023", "--to", "2024", "--home", home
    said = run_module(*command, PREFECT_HOME=state)
    assert said.returncode == 2 and SECRET in said.stderr and vintages(home) == ["2023/v1"]
    assert not any(noise in said.stderr + said.stdout for noise in ("Traceback", "prefect", "Calculating"))
    with closing(sqlite3.connect(state / "prefect.db")) as database:
        tasks = {
            (name.rpartition("-")[0], state)
            for name, state in database.execute("select name, state_type from task_run")
        }
        everything = "\n".join(database.iterdump())
    steps = ("ingest", "validate", "weight", "aggregate", "protect", "publish")
    assert {("validate", "FAILED"), *((step, "COMPLETED") for step in steps)} <= tasks
    assert {state for _, state in tasks} == {"COMPLETED", "FAILED"}
    assert "surveymill.run.failed" in everything and "Jane" not in everything


NEVER = 'cron = "0 7 29 2 *"'


def test_a_run_that_waits_for_its_file_outlives_a_restart_of_the_server(tmp_path, home):
    spec = monthly_survey(tmp_path / "survey", "patient", ["2020-01"], f"{NEVER}\npoll_minutes = 0.03")
    late, port = spec.parent / "waves/2020-01.csv", free_port()
    late.rename(tmp_path / "late.csv")
    with ExitStack() as first, ExitStack() as workers:
        api = first.enter_context(prefect_server(tmp_path / "prefect", port))
        deployment = deploy(api, spec, home, "patient")["scheduled"]
        assert not deployment["global_concurrency_limit"]
        workers.enter_context(worker(api, "patient"))
        run = start(api, deployment, wave="2020-01")
        wait_for(lambda: "is waiting for" in logs_of(api, run), "a first try")
        first.close()
        time.sleep(20)
        with prefect_server(tmp_path / "prefect", port):
            (tmp_path / "late.csv").rename(late)
            assert end_of(api, run)["state_type"] == "COMPLETED"
            event_of(api, "patient", "release.published")

            spec.write_text(spec.read_text() + "wait_hours = 0\n")
            assert end_of(api, start(api, deployment, wave="2020-02"))["state_type"] == "FAILED"
            event_of(api, "patient", "wave.overdue")
            assert event_of(api, "patient", "run.failed")["payload"]["cause"] == "overdue"


def test_under_a_worker_each_reason_and_warning_can_be_found(api, tmp_path, home):
    spec = write_index(tmp_path / "index")
    spec.write_text(
        spec.read_text().replace('{ name = "prices"', '{ name = "told"') + f"[schedule]\n{NEVER}\n"
    )
    deployments = deploy(api, spec, home, "told")
    with worker(api, "told"):
        run = end_of(api, start(api, deployments["backfill"], first="2025-03", last="2025-01"))
        assert "Wave 2025-03 is after 2025-01" in run["state"]["message"]

        assert (
            end_of(api, start(api, deployments["backfill"], first="2025-02", last="2025-03"))["state_type"]
            == "COMPLETED"
        )
        edit(spec.parent / "2025-01.csv", 0, price=90)
        (home / "warehouse.duckdb").unlink()
        run = end_of(api, start(api, deployments["scheduled"], wave="2025-04"))
        assert "surveymill repair" in run["state"]["message"]
        assert "those waves are final" in event_of(api, "told", "run.warned")["payload"]["messages"][0]
        wait_for(lambda: event_of(api, "told", "run.failed")["payload"]["cause"] == "damaged", "the cause")
        (inner,) = api.post("flow_runs/filter", flow_runs={"name": {"any_": ["told 2025-04"]}})
        wait_for(lambda: "those waves are final" in logs_of(api, inner), "the warning")

        (spec.parent / "all.csv").write_text(f"item,month,price\n1,{SECRET},100\n")
        spec.write_text(spec.read_text().replace('"{wave}.csv"', '"all.csv", period = "month"'))
        message = end_of(api, start(api, deployments["scheduled"], wave="2025-05"))["state"]["message"]
    (report,) = home.glob("reports/told/2025-05/*")
    assert str(report) in message and SECRET not in message and SECRET in (report / "message.txt").read_text()


def test_a_worker_honours_a_cancelled_subflow_and_ends_an_embargo(api, tmp_path, home):
    spec = monthly_survey(tmp_path, "held", ["2020-01"], f"{NEVER}\n[publication]\nsign_off = true")
    deployments = deploy(api, spec, home, "held")
    with worker(api, "held"):
        with Home.created(home).working_on("held", print):  # The inner run waits for this lock.
            outer = start(api, deployments["scheduled"], wave="2020-01")
            wanted = {"name": {"any_": ["held 2020-01"]}, "state": {"type": {"any_": ["RUNNING"]}}}
            (inner,) = wait_for(lambda: api.post("flow_runs/filter", flow_runs=wanted), "the inner run")
            api.post(f"flow_runs/{inner['id']}/set_state", state={"type": "CANCELLING"})
        assert end_of(api, outer)["state_type"] != "COMPLETED" and not list(home.glob("drafts/*/*"))
        assert now_of(api, inner)["state_type"] == "CANCELLED"

        assert end_of(api, start(api, deployments["scheduled"], wave="2020-01"))["state_type"] == "COMPLETED"
        moment = datetime.now(UTC) + timedelta(seconds=30)
        command = "approve", "--home", home, "--wave", "2020-01", "--by", "Head of surveys", "--embargo"
        said = run_module("surveymill", *command, moment.isoformat(), PREFECT_API_URL=api.url)
        assert "is scheduled for then" in said.stderr and vintages(home) == []
        assert datetime.fromisoformat(event_of(api, "held", "release.published")["occurred"]) >= moment
    assert vintages(home) == ["2020-01/v1"]


def test_a_run_that_is_killed_after_its_commit_is_announced_by_the_next(api, tmp_path, home):
    spec = monthly_survey(tmp_path, "killed", ["2020-01"], NEVER)
    with temporary_settings({PREFECT_API_URL: api.url}):
        child = Child(
            "run", spec, "--wave", "2020-01", "--home", home, die_at=("store.commit.put_in_place", 1)
        )
        assert child.end()[0] == -9 and vintages(home) == ["2020-01/v1"] and not api.events("killed")
        assert Child("run", spec, "--wave", "2020-01", "--home", home).end()[0] == 0
    assert event_of(api, "killed", "release.published")["payload"]["wave"] == "2020-01"
