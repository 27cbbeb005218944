import os
import shutil
import tempfile

import pytest
from cycling import edit, release, write_survey

from surveymill.core.rules import evaluate
from surveymill.flows.runtime.session import prefect_session, stay_offline


def pytest_configure(config):
    """Prefect reads its settings on import. The tests must not reach the user's own state or server."""
    home = tempfile.mkdtemp(prefix="surveymill-prefect-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = home
    # Nor their cloud: the tests of S3 bring their own server and dummy credentials.
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        del os.environ[name]
    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull
    )
    stay_offline()


@pytest.fixture(scope="session")
def prefect():
    """One temporary server for every test that runs a flow in this process."""
    with prefect_session():
        yield


@pytest.fixture
def spec(tmp_path):
    return write_survey(tmp_path / "survey")


@pytest.fixture
def home(tmp_path):
    return tmp_path / "the [home]"  # DuckDB would take the brackets for a pattern.


@pytest.fixture(scope="session")
def _produced(prefect, tmp_path_factory):
    folder = tmp_path_factory.mktemp("produced")
    spec = write_survey(folder / "survey")
    release(spec, "2023", folder / "home")
    release(spec, "2024", folder / "home")
    edit(spec.parent / "waves/2024.csv", 0, sales=900)
    release(spec, "2024", folder / "home", "--reason", "A late return")
    return folder


@pytest.fixture
def produced(_produced, spec, home):
    """`home` and `spec` after three releases, 2023 v1, 2024 v1 and 2024 v2, made in another folder."""
    shutil.copytree(_produced / "home", home)
    shutil.copytree(_produced / "survey", spec.parent, dirs_exist_ok=True)


@pytest.fixture
def sql_gates(monkeypatch):
    """For tests that are not about the gates: SQL gives the same verdicts in a tenth of the time."""

    def counts(_checkpoints, db, rules):
        found = {one.rule: one.count for one in evaluate(db, rules)}
        return [found.get(rule, 0) for rule in rules]

    monkeypatch.setattr("surveymill.expectations.checkpoints.Checkpoints.unexpected_counts", counts)
