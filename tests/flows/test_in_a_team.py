"""What a data team's own flows and tools meet."""

import json
import tomllib
from pathlib import Path

import httpx
import jsonschema
import pytest
from cycling import cli, edit, read_csv, refusal, release, succeed, vintages, write_survey
from fsspec.implementations.local import LocalFileSystem
from prefect import get_client
from prefect.runtime import flow_run
from prefect.states import Cancelling

from surveymill.cli import main
from surveymill.examples.team_flow import monthly_round
from surveymill.store.files import folder_hashes
from surveymill.tasks import events
from surveymill.tasks import release as tasks

ROOT = Path(__file__).parents[2]
in_prefect = pytest.mark.usefixtures("prefect", "sql_gates")


@in_prefect
def test_a_team_s_own_flow_has_the_release_as_a_subflow(spec, home, tmp_path):
    (spec.parent / "waves").rename(tmp_path / "inbox")
    monthly_round(str(spec), "2023", str(home), str(tmp_path / "inbox"), str(tmp_path / "website"))
    assert len(read_csv(tmp_path / "website/estimates.csv")) > 2
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(
            json.loads((tmp_path / "website/manifest.json").read_text())["flow_run_id"]
        )
    assert run.name == "shops 2023" and run.parent_task_run_id


@in_prefect
def test_a_release_that_is_cancelled_publishes_nothing(spec, home, monkeypatch):
    cancelled, real = [], tasks.assemble

    def cancel(*arguments):
        cancelled.append(flow_run.id)
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(flow_run.id, Cancelling())
        return real(*arguments)

    monkeypatch.setattr(tasks, "assemble", cancel)
    assert "was cancelled" in refusal("run", spec, "--wave", "2023", "--home", home)
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(*cancelled).state.is_cancelled() and vintages(home) == []


@in_prefect
def test_an_event_and_a_copy_that_failed_are_made_up_by_the_next_run(tmp_path, home, monkeypatch):
    spec, site = write_survey(tmp_path, '[delivery]\nto = "site"\n'), tmp_path / "site/shops"
    posted, written, write = [], [], LocalFileSystem.pipe_file

    async def post(event):
        if event.event.endswith("published"):
            posted.append((event.payload["wave"], event.id))
            if is_down:
                raise httpx.ConnectError("away")

    def pipe(system, path, content):
        if is_down and len(written) == 3:
            raise OSError("away")
        written.append(path)
        write(system, path, content)

    monkeypatch.setattr(events, "_post", post)
    monkeypatch.setattr(LocalFileSystem, "pipe_file", pipe)
    monkeypatch.setattr("surveymill.flows.release.dispatch.retries", 0)
    is_down = True
    said = cli("run", spec, "--wave", "2023", "--home", home, "--format", "json")
    assert json.loads(said.out)["error"]["code"] == "delivery" and "The release stands" in said.err
    assert vintages(home) == ["2023/v1"] and len(list(site.glob("2023/v1/*"))) == 3

    is_down = False
    release(spec, "2024", home)
    assert folder_hashes(site) == folder_hashes(home / "releases/shops")
    assert len(written) == len(set(written)) and "manifest.json" in written[-1]
    assert [wave for wave, _ in posted] == ["2023", "2023", "2024"] and posted[0] == posted[1]


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"wave": "2024-13"}, "usage"),
        ({"wave": "2031"}, "missing"),
        ({"weight": -1}, "check"),
        ({"key": "x = 1"}, "spec"),
    ],
)
def test_a_failure_is_json_with_a_code(spec, change, code):
    edit(spec.parent / "waves/2024.csv", 0, weight=change.get("weight", 10))
    spec.write_text(spec.read_text() + change.get("key", ""))
    said = cli("estimate", spec, "--wave", change.get("wave", "2024"), "--format", "json")
    assert (said.code, json.loads(said.out)) == (2, {"error": {"code": code, "message": said.err.strip()}})


def test_a_wrong_argument_is_json_too(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["estimate", "--format", "json"])
    assert json.loads(capsys.readouterr().out)["error"]["code"] == "usage"


def test_a_home_cannot_be_an_address(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "[delivery]" in refusal("run", spec, "--wave", "2024", "--home", "s3://bucket/home")
    assert not (tmp_path / "s3:").exists()


def test_the_schema_takes_every_spelling_of_a_valid_spec_and_no_unknown_key(spec):
    schemas = [json.loads(succeed("schema", *flag).out) for flag in ([], ["--study"])]
    paths = [spec, *ROOT.glob("src/**/*.toml"), *ROOT.glob("examples/**/*.toml")]
    contents = [tomllib.loads(path.read_text()) for path in paths]
    specs = [one for one in contents if {"survey", "study"} & set(one)]
    assert len(specs) > 10
    for content in specs:
        jsonschema.validate(content, schemas["study" in content])
    short = tomllib.loads(spec.read_text()) | {"check": [{"kind": "codes", "column": "size", "codes": 1}]}
    short["input"] |= {"id": ["town", "id"], "missing": {"sales": -9, "staff": [-1.5, "n/a"]}}
    short["estimate"][0] |= {"by": "size", "changes": 1}
    jsonschema.validate(short, schemas[0])
    with pytest.raises(jsonschema.ValidationError, match="wieght"):
        jsonschema.validate(short | {"design": {"wieght": "weight"}}, schemas[0])
