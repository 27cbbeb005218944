import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from importlib import resources
from zoneinfo import ZoneInfo

import pytest
from cycling import edit, read_csv, vintages, write_survey
from servers import prefect_server, run_module, running, wait_for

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
    assert deployment["global_concurrency_limit"]["limit"] == 1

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
