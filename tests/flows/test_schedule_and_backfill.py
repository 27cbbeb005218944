from datetime import UTC, datetime

import pytest
from cycling import edit, refusal, shops, stored, succeed, vintages, write_csv, write_survey

from surveymill.core.errors import InputError
from surveymill.deployments.survey import next_runs
from surveymill.flows.scheduled import scheduled_release
from surveymill.spec.schedule import Schedule
from surveymill.tasks import arrival


@pytest.mark.parametrize(
    ("timezone", "lag", "frequency", "wave"),
    [
        ("UTC", 1, "monthly", "2025-11"),
        ("Pacific/Auckland", 1, "monthly", "2025-12"),
        ("Pacific/Auckland", 0, "annual", "2026"),
        ("America/New_York", 2, "quarterly", "2025-Q2"),
    ],
)
def test_the_wave_follows_from_the_local_day_and_the_lag(timezone, lag, frequency, wave):
    due = datetime(2025, 12, 31, 18, tzinfo=UTC)
    assert Schedule(timezone=timezone, lag=lag).wave_at(due, frequency) == wave


@pytest.mark.parametrize(("key", "value"), [("timezone", "Mars/Olympus"), ("lag", -1)])
def test_a_faulty_schedule_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        Schedule().with_values(**{key: value})


@pytest.mark.parametrize("cron", ["0 7 32 * *", "0 7 LW * *", "0 7 30 2 *", "daily"])
def test_a_cron_that_prefect_cannot_run_is_refused_when_it_is_deployed(spec, home, cron):
    assert "Prefect cannot run the cron" in refusal("deploy", spec, "--home", home, "--cron", cron)


def test_the_coming_runs_are_those_that_prefect_will_make():
    days = next_runs(Schedule(cron="0 7 1-7 * */7", timezone="Europe/Oslo"), 30)
    assert all(day.hour == 7 and (day.day <= 7 or day.weekday() == 6) for day in days)
    assert any(day.day > 7 for day in days) and any(day.weekday() != 6 for day in days)


def test_deploy_needs_a_schedule(spec, home):
    assert "has no schedule" in refusal("deploy", spec, "--home", home)


@pytest.mark.usefixtures("prefect", "sql_gates")
def test_a_scheduled_run_waits_for_a_file_that_is_late_and_growing(tmp_path, home, monkeypatch):
    wave = str(datetime.now(UTC).year - 2)
    spec = write_survey(tmp_path, "[schedule]\nlag = 2\npoll_minutes = 0.002\n", waves=())
    path, looks, real = tmp_path / f"waves/{wave}.csv", [], arrival.load_spec

    def look(spec):
        looks.append(spec)
        if len(looks) == 2:
            write_csv(path, shops(wave)[:30])
        return real(spec)

    def pause():
        if len(looks) == 2:
            write_csv(path, shops(wave))

    monkeypatch.setattr(arrival, "load_spec", look)
    monkeypatch.setattr(arrival, "_let_settle", pause)
    outcome = scheduled_release(str(spec), str(home))
    assert len(looks) == 3 and vintages(home) == [f"{wave}/v1"]
    assert outcome.vintage.manifest.inputs.snapshots[0].rows == 60


@pytest.mark.usefixtures("prefect", "sql_gates")
def test_a_scheduled_run_gives_up_at_the_deadline(tmp_path, home):
    spec = write_survey(tmp_path, "[schedule]\nwait_hours = 0.0003\npoll_minutes = 0.005\n")
    with pytest.raises(InputError, match=r"waiting for waves/2030.csv. The deadline has passed"):
        scheduled_release(str(spec), str(home), wave="2030")


@pytest.mark.usefixtures("prefect", "sql_gates")
@pytest.mark.slow
def test_a_backfill_stops_at_a_refusal_and_resumes(tmp_path, home):
    spec = write_survey(tmp_path, waves=("2021", "2023", "2024"))
    command = "backfill", spec, "--from", "2021", "--to", "2024", "--home", home
    edit(tmp_path / "waves/2023.csv", 0, weight=-1)
    assert "Wave 2022 is skipped: it has no file" in refusal(*command)
    assert vintages(home) == ["2021/v1"]

    done = stored(home)["releases"]
    edit(tmp_path / "waves/2023.csv", 0, weight=10)
    assert "Nothing has changed since shops 2021 v1" in succeed(*command).out
    assert vintages(home) == ["2021/v1", "2023/v1", "2024/v1"]
    assert done.items() <= stored(home)["releases"].items()
