import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from rainscale.errors import InputError, RainscaleError
from rainscale_flows.orchestration import prefect_server as use_prefect
from tests.support.installation import has_ended
from tests.support.servers import free_port, wait_until


def test_the_embedded_server_needs_its_password_and_sends_no_analytics(prefect_server):
    url, auth = f"{prefect_server.url}/admin/settings", tuple(prefect_server.auth_string.split(":"))
    assert httpx.get(url).status_code == 401
    assert httpx.get(url, auth=auth).json()["server"]["analytics_enabled"] is False
    assert prefect_server.log_file.parent.stat().st_mode & 0o077 == 0


def test_the_embedded_server_ends_with_a_killed_parent():
    script = (
        "from rainscale_flows.orchestration import embedded_server\n"
        "with embedded_server(schedules=False) as server:\n"
        "    print(server.log_file.parent, flush=True)\n"
        "    input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, "-c", script], **pipes) as parent:
        home = Path(parent.stdout.readline().strip())
        (server,) = parent.children()
        assert home.exists()
        parent.kill()
    wait_until(lambda: has_ended(server), 60, "the server to end")
    assert not home.exists()


def test_a_server_that_is_down_or_refuses_is_named(prefect):
    from prefect import settings

    wrong = settings.temporary_settings({settings.PREFECT_API_AUTH_STRING: "not:this"})
    with wrong, pytest.raises(InputError, match="answered 401"), use_prefect():
        pass
    port = free_port()
    down = settings.temporary_settings(
        {settings.PREFECT_API_URL: f"http://user:secret@127.0.0.1:{port}/api"}
    )
    message = f"Cannot reach the Prefect server at http://127.0.0.1:{port}/api"
    with down, pytest.raises(RainscaleError, match=message), use_prefect():
        pass
