"""Real servers on loopback."""

import json
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import boto3
import botocore.config
import botocore.exceptions


def free_port():
    """A free port whose gRPC twin, 10,000 higher, is free too; both below the ephemeral range."""
    while True:
        port = random.SystemRandom().randrange(11000, 21000)
        with suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 10000))
            return port


def wait_until(condition, seconds, what):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}")
        time.sleep(0.1)
    return result


class S3Server:
    """SeaweedFS. It keeps its data and ports across `stop` and `start`."""

    ACCESS_KEY = "testing"
    SECRET_KEY = "testing-secret"
    BUCKET = "rainscale"

    def __init__(self, folder):
        self.folder = Path(folder)
        self.ports = {name: free_port() for name in ("master", "volume", "filer", "s3")}
        self.endpoint = f"http://127.0.0.1:{self.ports['s3']}"

    def start(self):
        identity = {
            "name": "tests",
            "credentials": [{"accessKey": self.ACCESS_KEY, "secretKey": self.SECRET_KEY}],
            "actions": ["Admin", "Read", "Write", "List"],
        }
        identities = self.folder / "identities.json"
        identities.write_text(json.dumps({"identities": [identity]}))
        weed = shutil.which("weed", path=Path(sys.executable).parent) or "weed"
        flags = (
            "server -s3 -master.telemetry=false -ip=127.0.0.1 -ip.bind=127.0.0.1 "
            "-s3.port.iceberg=0 -s3.port.lance=0 -master.volumeSizeLimitMB=64 -volume.max=30"
        ).split()
        ports = [f"-{name}.port={port}" for name, port in self.ports.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [weed, *flags, *ports, f"-dir={self.folder}", f"-s3.config={identities}"],
                stdout=log,
                stderr=log,
                cwd=self.folder,
            )
        try:
            wait_until(self._accepts_writes, 120, "the S3 server")
        except TimeoutError:
            self.stop()
            raise

    def _accepts_writes(self):
        config = botocore.config.Config(retries={"total_max_attempts": 1})
        client = boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            aws_access_key_id=self.ACCESS_KEY,
            aws_secret_access_key=self.SECRET_KEY,
            config=config,
        )
        with suppress(botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError):
            with suppress(botocore.exceptions.ClientError):
                client.create_bucket(Bucket=self.BUCKET)
            return client.put_object(Bucket=self.BUCKET, Key="ready", Body=b"x" * 5000)
        return None

    def stop(self):
        self.process.kill()
        self.process.wait()
