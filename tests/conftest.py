import os
import shutil
import tempfile

import pytest

from surveymill.flows.runtime.session import prefect_session, stay_offline


def pytest_configure(config):
    """Prefect reads its settings on import. The tests must not reach the user's own state or server."""
    home = tempfile.mkdtemp(prefix="surveymill-prefect-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = home
    stay_offline()


@pytest.fixture(scope="session")
def prefect():
    """One temporary server for every test that runs a flow in this process."""
    with prefect_session():
        yield
