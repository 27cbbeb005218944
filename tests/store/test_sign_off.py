import json
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from cycling import cli, edit, overwrite, refusal, release, sql, succeed, vintages, write_index, write_survey

from surveymill.store import approval as approving

pytestmark = pytest.mark.usefixtures("prefect", "sql_gates")


@pytest.fixture
def spec(tmp_path):
    return write_survey(tmp_path / "survey", "[publication]\nsign_off = true\n")


def approval(home, wave):
    return "approve", "--home", home, "--wave", wave, "--by", "Head of surveys"


def test_a_release_stays_a_draft_until_it_is_approved(spec, home):
    assert "waits for `surveymill approve`" in release(spec, "2023", home).err
    draft = home / "drafts/shops/2023/release/estimates.csv"
    first = draft.read_bytes()
    assert "Publish" not in release(spec, "2023", home).err
    edit(spec.parent / "waves/2023.csv", 0, sales=1)
    release(spec, "2023", home)
    reviewed = draft.read_bytes()
    assert reviewed != first and vintages(home) == []
    assert "draft" in succeed("history", "--home", home).out

    succeed(*approval(home, "2023"))
    folder = home / "releases/shops/2023/v1"
    assert (folder / "estimates.csv").read_bytes() == reviewed and not draft.exists()
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (
        manifest["approval"]["by"] == "Head of surveys"
        and manifest["approval"]["at"] > manifest["created_at"]
    )
    assert sql(home, "select approved_by from releases") == [("Head of surveys",)]
    succeed("verify", "--home", home)


@pytest.mark.slow
def test_drafts_of_two_waves_are_approved_in_turn_but_not_after_an_edit(spec, home):
    for wave in ("2023", "2024", "2025"):
        release(spec, wave, home)
    succeed(*approval(home, "2023"))
    succeed(*approval(home, "2024"))
    overwrite(home / "drafts/shops/2025/release/estimates.csv", b"better figures")
    assert "estimates.csv was changed" in refusal(*approval(home, "2025"))
    assert vintages(home) == ["2023/v1", "2024/v1"]


@pytest.mark.slow
def test_a_draft_is_refused_if_it_would_now_revise_a_release_without_saying_so(tmp_path, home):
    spec = write_index(tmp_path / "index")
    spec.write_text(spec.read_text() + "[publication]\nsign_off = true\n")
    release(spec, "2025-02", home)
    edit(spec.parent / "2025-02.csv", 0, price=102)
    release(spec, "2025-03", home)
    succeed(*approval(home, "2025-02"))
    assert "was made before prices 2025-02 v1 was released" in refusal(*approval(home, "2025-03"))
    assert vintages(home) == ["2025-02/v1"]


def test_an_embargo_holds_an_approved_release_and_dates_it(spec, home, tmp_path, monkeypatch):
    spec.write_text(spec.read_text() + '[delivery]\nto = "../site"\n')
    release(spec, "2023", home)
    with pytest.raises(SystemExit):
        cli(*approval(home, "2023"), "--embargo", "2091-03-12 00:30")
    assert "has passed" in refusal(*approval(home, "2023"), "--embargo", "2020-01-01T00:00Z")
    succeed(*approval(home, "2023"), "--embargo", "2091-03-12 00:30 Pacific/Auckland")
    assert "under embargo until 2091-03-12T00:30:00+13:00" in refusal(*approval(home, "2023"))
    assert "stays under embargo" in succeed("publish", "--home", home).err
    assert "under embargo" in release(spec, "2023", home).err
    assert "embargoed  2091-03-11T11:30:00Z" in succeed("history", "--home", home).out
    assert vintages(home) == [] and not (tmp_path / "site").exists()

    class Later(datetime):
        now = staticmethod(lambda _zone: datetime(2091, 3, 11, 11, 30, 2, tzinfo=UTC))

    monkeypatch.setattr(approving, "datetime", Later)
    assert "Released shops 2023 v1" in succeed("publish", "--home", home).out
    folder = tmp_path / "site/shops/2023/v1"
    page = (folder / "bulletin.html").read_text()
    assert (
        page.count("12 March 2091") == 2 and str(datetime.now(UTC).year) not in page.partition("Vintage")[0]
    )
    cover = openpyxl.load_workbook(folder / "estimates.xlsx")["Cover"]
    assert "Released: 12 March 2091" in [cell.value for cell in cover["A"]]
    assert sql(home, "select count(*) from as_published_on('2091-03-10')") == [(0,)]
    succeed("verify", "--home", home)


@pytest.mark.slow
def test_a_new_draft_needs_a_new_approval_and_publish_can_wait(spec, home):
    release(spec, "2023", home)
    succeed(*approval(home, "2023"), "--embargo", "2091-03-12T07:00Z")
    edit(spec.parent / "waves/2023.csv", 0, sales=1)
    assert "replaces one that was approved" in release(spec, "2023", home).err
    assert "embargoed" not in succeed("history", "--home", home).out
    moment = datetime.now(UTC) + timedelta(seconds=3)
    succeed(*approval(home, "2023"), "--embargo", moment.isoformat())
    succeed("publish", "--home", home, "--wait")
    manifest = json.loads((home / "releases/shops/2023/v1/manifest.json").read_text())
    assert datetime.fromisoformat(manifest["approval"]["lifted_at"]) >= moment
