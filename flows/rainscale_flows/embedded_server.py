"""The process that holds Prefect's embedded server. `orchestration` starts it.

It prints its port, and lives until its standard input closes, so it cannot outlive a parent
that was killed. Its state is in PREFECT_HOME, which it removes as it goes.
"""

import asyncio
import os
import shutil
import socket
import sqlite3
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import platformdirs

from rainscale.errors import RainscaleError
from rainscale.storage import open_store


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
    # Nothing is left to save, and an orderly stop takes seconds.
    os._exit(0)


def _create_database(path: Path) -> None:
    """Prefect's migrations are half of the start-up, so their empty result is cached."""
    import prefect
    from prefect.server.database import provide_database_interface

    cache = open_store(platformdirs.user_cache_dir("rainscale"))
    key = f"prefect-{prefect.__version__}.db"
    with suppress(RainscaleError, sqlite3.DatabaseError):
        if content := cache.read(key):
            with closing(sqlite3.connect(":memory:")) as cached:
                cached.deserialize(content)
                if cached.execute("PRAGMA quick_check").fetchone() == ("ok",):
                    path.write_bytes(content)
                    return
    asyncio.run(provide_database_interface().create_db())
    copy = path.with_name("empty.db")
    with suppress(RainscaleError), closing(sqlite3.connect(path)) as database:
        database.execute("VACUUM INTO ?", (str(copy),))
        cache.write(key, copy)


def main() -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    import uvicorn
    from prefect.server.api.server import create_app

    _create_database(Path(os.environ["PREFECT_HOME"]) / "prefect.db")
    uvicorn.Server(uvicorn.Config(create_app(final=True), log_level="error")).run([listener])


if __name__ == "__main__":
    main()
