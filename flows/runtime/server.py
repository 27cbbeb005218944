"""A temporary Prefect server, as a process of its own. `session` starts it.

It prints its address at once and "ready" when it serves. It stops when its standard input closes,
so it never outlives its parent, even one that was killed.
"""

import asyncio
import gc
import os
import socket
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from filelock import FileLock


def _first_use_lock(stamp: Path, database: Path) -> AbstractContextManager[object]:
    """Two servers must not create or upgrade Prefect's database at once."""
    return nullcontext() if stamp.exists() and database.exists() else FileLock(stamp.with_suffix(".lock"))


async def _serve(listener: socket.socket) -> None:
    import prefect
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    stamp = home / f".surveymill-{prefect.__version__}.ready"
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True), log_level="error", lifespan="on"))
    with _first_use_lock(stamp, home / "prefect.db"):
        serving = asyncio.create_task(server.serve([listener]))
        while not server.started:
            if serving.done():
                return
            await asyncio.sleep(0.02)
        stamp.touch()
    gc.freeze()
    gc.enable()
    print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    server.should_exit = True
    await serving


def main() -> None:
    gc.disable()  # Start-up makes a million lasting objects, and no garbage worth the search.
    listener = socket.create_server(("127.0.0.1", 0))
    print(f"http://127.0.0.1:{listener.getsockname()[1]}/api", flush=True)
    try:
        asyncio.run(_serve(listener))
    except BrokenPipeError:  # The parent has gone.
        os._exit(1)
    os._exit(0)  # All is stored, and unloading Prefect would keep the parent waiting for a second.


if __name__ == "__main__":
    main()
