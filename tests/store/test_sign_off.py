import json

import pytest
from cycling import edit, overwrite, refusal, release, sql, succeed, vintages, write_index, write_survey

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


def test_a_draft_is_refused_if_it_would_now_revise_a_release_without_saying_so(tmp_path, home):
    spec = write_index(tmp_path / "index")
    spec.write_text(spec.read_text() + "[publication]\nsign_off = true\n")
    release(spec, "2025-02", home)
    edit(spec.parent / "2025-02.csv", 0, price=102)
    release(spec, "2025-03", home)
    succeed(*approval(home, "2025-02"))
    assert "was made before prices 2025-02 v1 was released" in refusal(*approval(home, "2025-03"))
    assert vintages(home) == ["2025-02/v1"]
