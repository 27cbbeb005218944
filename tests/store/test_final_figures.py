"""An index with a revision window of one month: the release of March makes February final."""

import shutil

import pytest
from cycling import edit, overwrite, read_csv, refusal, release, sql, succeed, vintages, write_index

from surveymill.core.results import Row
from surveymill.index import elementary
from surveymill.spec.publication import Publication
from surveymill.store.figures import bearing_on
from surveymill.store.home import Home
from surveymill.store.vintages import released

pytestmark = pytest.mark.usefixtures("sql_gates")


@pytest.fixture(scope="module")
def _through_march(prefect, tmp_path_factory):
    folder = tmp_path_factory.mktemp("index")
    write_index(folder)
    succeed(
        "backfill", folder / "survey.toml", "--from", "2025-02", "--to", "2025-03", "--home", folder / "home"
    )
    return folder


@pytest.fixture
def folder(_through_march, tmp_path):
    return shutil.copytree(_through_march, tmp_path / "index")


def command(folder, wave, *options):
    return "run", folder / "survey.toml", "--wave", wave, "--home", folder / "home", *options


def latest(folder):
    select = "select wave, estimate, flag from latest where domain = 'code=all' and measure = 'level'"
    return {wave: (level, flag) for wave, level, flag in sql(folder / "home", select)}


def test_a_change_inside_the_window_revises_and_one_outside_is_left_out(folder):
    before = latest(folder)
    assert (before["2025-02"][1], before["2025-03"][1]) == ("", "provisional")
    edit(folder / "2025-01.csv", 0, price=99)
    edit(folder / "2025-02.csv", 0, price=102)
    edit(folder / "2025-03.csv", 0, price=103)
    assert "Changes to 2025-01.csv, 2025-02.csv are left out" in succeed(*command(folder, "2025-04")).err

    after = latest(folder)
    assert after["2025-02"] == before["2025-02"]
    # Item 0 is 1/16 of a cell that is 1/4 of the index, and its March price rose by 1 over a base of 100.
    assert after["2025-03"] == (pytest.approx(before["2025-03"][0] + 1 / 64), "revised")
    assert {row["wave"] for row in read_csv(folder / "home/releases/prices/2025-04/v1/revisions.csv")} == {
        "2025-03"
    }
    succeed("verify", "--home", folder / "home")


def test_a_final_wave_changes_only_when_it_is_reopened_with_a_reason(folder):
    before = latest(folder)
    edit(folder / "2025-02.csv", 0, price=102)
    assert "are final" in refusal(*command(folder, "2025-02"))
    assert "only with a reason" in refusal(*command(folder, "2025-02", "--reopen"))
    release(folder / "survey.toml", "2025-02", folder / "home", "--reopen", "--reason", "A keying error")
    assert latest(folder)["2025-02"] == (pytest.approx(before["2025-02"][0] + 1 / 64), "revised")


def test_a_second_vintage_leaves_out_the_wave_that_the_first_made_final(folder):
    edit(folder / "2025-03.csv", 0, price=103)
    succeed(*command(folder, "2025-03"))
    assert {row["wave"] for row in read_csv(folder / "home/releases/prices/2025-03/v2/estimates.csv")} == {
        "2025-03"
    }


def test_new_weights_cannot_shift_the_final_past(folder):
    (folder / "structure.csv").write_text("code,parent,weight\nall,,\na,all,3\nb,all,1\n")
    message = refusal(*command(folder, "2025-04"))
    assert "The index of 2025-02 is final" in message and "prices code=all" in message
    assert vintages(folder / "home") == ["2025-02/v1", "2025-03/v1"]


@pytest.mark.parametrize(
    ("rules", "waves"), [(None, ["2025-03"]), (Publication(min_n=2), ["2025-02", "2025-03"])]
)
def test_a_release_loads_only_the_months_that_bear_on_it(folder, rules, waves):
    rows = [
        Row("2025-03", "prices", (), "", "pct_1", 1.0, other_waves=("2025-02",)),
        Row("2025-04", "prices", (), "", "pct_1", 1.0, other_waves=("2025-03",)),
    ]
    found = bearing_on(rows, released(Home.existing(folder / "home"), "prices"), rules)
    select = f"select wave, domain, measure, estimate from latest where wave in {waves}"
    assert [(row.wave, row.domain, row.measure, row.estimate) for row in found] == sql(
        folder / "home", select
    )


def test_a_chart_shows_the_months_before_those_too(folder):
    succeed(*command(folder, "2025-04"))
    page = (folder / "home/releases/prices/2025-04/v1/bulletin.html").read_text()
    assert "in January 2025 to" in page.partition('role="img"')[2].partition(">")[0]


def test_a_release_goes_on_from_the_stored_state_and_verify_from_the_base(prefect, tmp_path, monkeypatch):
    spec, home, loaded = write_index(tmp_path, months=12), tmp_path / "home", []
    release(spec, "2025-11", home)
    (state,) = home.glob("cache/prices/state-*.npz")
    resumed = elementary._resumed
    monkeypatch.setattr(elementary, "_resumed", lambda *all: loaded.append(1) or resumed(*all))
    release(spec, "2025-12", home)
    assert loaded
    loaded.clear()
    assert succeed("verify", "--home", home).code == 0 and not loaded

    overwrite(state, state.read_bytes()[:-9])
    edit(tmp_path / "2025-12.csv", 0, price=120)
    release(spec, "2025-12", home, "--reason", "A corrected price")
    assert not loaded
