"""Real processes for the slow tests. All listen on loopback, and each is ended by its own handle."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

PATIENCE = 300  # Seconds. Only a test that fails waits this long.


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return found


def environment(**settings):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": programs} | {name: str(value) for name, value in settings.items()}


def run_module(*arguments, cwd=None, **settings):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment(**settings), cwd=cwd, timeout=PATIENCE
    )


@contextlib.contextmanager
def running(*arguments, **settings):
    """A Python module in the background. Its output is shown if the test fails."""
    command = [sys.executable, "-m", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log, tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            command, stdout=log, stderr=log, env=environment(**settings), cwd=folder, start_new_session=True
        )
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            log.seek(0)
            print(log.read()[-4000:])


class Api:
    def __init__(self, url):
        self.url = url

    def is_up(self):
        with contextlib.suppress(httpx.HTTPError):
            return httpx.get(f"{self.url}/health", trust_env=False).is_success

    def answers(self):
        with contextlib.suppress(httpx.HTTPError):
            return httpx.get(self.url, trust_env=False)

    def post(self, path, **body):
        def unless_busy():  # Prefect answers 503 to errors that a client should retry, as its own does.
            answer = httpx.post(f"{self.url}/{path}", json=body, timeout=PATIENCE, trust_env=False)
            return answer.status_code != 503 and answer

        return wait_for(unless_busy, f"an answer to {path}").raise_for_status().json()

    def deployment(self, name):
        return next(iter(self.post("deployments/filter", deployments={"name": {"any_": [name]}})), None)

    def events(self, survey):
        wanted = {"resource": {"id": [f"surveymill.survey.{survey}"]}, "order": "ASC"}
        return self.post("events/filter", filter=wanted)["events"]


@contextlib.contextmanager
def prefect_server(home, port=None):
    port = port or free_port()
    api = Api(f"http://127.0.0.1:{port}/api")
    command = (
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        "--no-ui",
        "--analytics-off",
    )
    with running(
        *command,
        PREFECT_HOME=home,
        PREFECT_API_URL=api.url,
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS=1,
        PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL=1,
    ):
        wait_for(api.is_up, "the Prefect server")
        yield api


@contextlib.contextmanager
def dask_cluster():
    """A scheduler's address, and its two worker processes.

    The second's web requests go to a port that takes none, so that it cannot reach Prefect's temporary
    server, just as a worker on another machine cannot.
    """
    address = f"tcp://127.0.0.1:{free_port()}"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    worker = "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny"
    deaf = socket.socket()
    deaf.bind(("127.0.0.1", 0))
    cut_off = {"http_proxy": f"http://127.0.0.1:{deaf.getsockname()[1]}", "no_proxy": "", "NO_PROXY": ""}
    with (
        deaf,
        running("dask", "scheduler", *local, "--port", address.rpartition(":")[2]),
        running(*worker) as first,
        running(*worker, **cut_off) as second,
    ):
        yield address, [first, second]


@contextlib.contextmanager
def s3_server():
    """moto's address."""
    port = free_port()
    with running("moto.server", "-H", "127.0.0.1", "-p", port):
        wait_for(Api(f"http://127.0.0.1:{port}/moto-api").answers, "moto")
        yield f"http://127.0.0.1:{port}"


def postgres_programs():
    return max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None) or shutil.which("initdb")


@contextlib.contextmanager
def postgres_server(password):
    """The address of a new database. PostgreSQL will not run as root."""
    programs, port = Path(postgres_programs()).parent, free_port()
    user = {"user": "nobody", "extra_groups": []} if os.getuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, "nobody")
        data, options = f"{folder}/data", {"cwd": folder, "stdout": subprocess.DEVNULL, **user}
        login = "-U", "surveys", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync"
        subprocess.run([programs / "initdb", "-D", data, *login], check=True, **options)
        listening = "-h", "127.0.0.1", "-p", str(port), "-k", ""
        with subprocess.Popen([programs / "postgres", "-D", data, *listening], **options) as server:
            try:
                ready = [programs / "pg_isready", "-q", *listening[:4]]
                wait_for(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL")
                yield f"postgresql+psycopg://surveys:{password}@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGINT)
