"""A real service on a loopback port, for the tests and the benchmarks."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import orjson
import psutil

ROOT = Path(__file__).parent.parent
NGINX = shutil.which("nginx", path=os.environ["PATH"] + ":/usr/sbin")
JSON = {"Content-Type": "application/json"}


def encode(value):
    return orjson.dumps(value, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*command, cwd=ROOT):
    """The output of a command that must succeed, with this environment's tools first on the path."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout + done.stderr)[-8000:]
    return done.stdout


def eventually(condition, seconds=60):
    """The first true value of `condition`. The bound only stops a hang: it is no measure of speed."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "the condition never held"
        time.sleep(0.02)
    return value


class Fields(dict):
    """A JSON object whose members are also attributes, with lists of numbers as arrays."""

    def __getattr__(self, name):
        if name not in self:
            raise AttributeError(name)
        value = self[name]
        return np.array(value) if isinstance(value, list) and value and isinstance(value[0], float) else value


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def path_of(route):
    own_path = "/" in route or route in ("batch", "estimates", "orders", "backtests", "rebalance")
    return f"/v1/{route}" if own_path else f"/v1/allocations/{route}"


class Service:
    """`settings` become RISKBUDGET_ variables. Use it as a context manager."""

    def __init__(self, wait=True, command=(sys.executable, "-m", "riskbudget"), **settings):
        self.port = settings.pop("port", None) or free_port()
        self.url, self.wait = f"http://127.0.0.1:{self.port}", wait
        self.command = [*command, "serve", "--port", str(self.port)]
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("RISKBUDGET_")}
        self.environment |= {
            f"RISKBUDGET_{key.upper()}": str(value) for key, value in ({"workers": 1} | settings).items()
        }

    def __enter__(self):
        self.log = tempfile.NamedTemporaryFile("ab")
        self.process = subprocess.Popen(self.command, env=self.environment, stdout=self.log, stderr=self.log)
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        try:
            eventually(lambda: self.status("/health/ready" if self.wait else "/health/live") == 200)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.http.close()
        self.process.kill()
        self.process.wait()
        self.log.close()

    def status(self, path):
        try:
            return self.http.get(path).status_code
        except httpx.TransportError:
            return None

    def post(self, route, body, headers=None):
        content = body if isinstance(body, bytes) else encode(body)
        return self.http.post(path_of(route), content=content, headers=JSON | (headers or {}))

    def ok(self, route, /, **fields):
        response = self.post(route, fields)
        assert response.status_code == 200, response.text
        return response.json(object_hook=Fields)

    def refused(self, route, code="invalid_input", /, **fields):
        return problem(self.post(route, fields), code)

    def workers(self):
        return [each for each in psutil.Process(self.process.pid).children() if alive(each)]

    def memory(self):
        """Resident megabytes: the front process first, then each worker."""
        return [each.memory_info().rss / 1e6 for each in (psutil.Process(self.process.pid), *self.workers())]

    def metric(self, name):
        lines = self.http.get("/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"riskbudget_{name}"))

    def logged(self):
        return [json.loads(line) for line in Path(self.log.name).read_text().splitlines()]

    def begin(self, route, body=b"", declared=None, headers=""):
        """A raw connection that has sent the headers and `body`, which may be less than was declared."""
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        length = len(body) if declared is None else declared
        head = f"POST {path_of(route)} HTTP/1.1\r\nHost: test\r\nContent-Length: {length}\r\n{headers}\r\n"
        connection.sendall(head.encode() + body)
        return connection


@contextmanager
def two_replicas(**settings):
    """Both ready, having started side by side."""
    with Service(wait=False, **settings) as first, Service(**settings) as second:
        eventually(lambda: first.status("/health/ready") == 200)
        yield first, second


@contextmanager
def gateway(folder, replicas, haste=1):
    """The shipped configuration, with only its addresses and its scratch folder changed.

    `haste` divides its wait for a reply, so that a test of minutes takes seconds.
    """
    port, text = free_port(), (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
    for number, replica in enumerate(replicas, 1):
        text = text.replace(f"replica-{number}:8000", f"127.0.0.1:{replica.port}")
    wait = re.search(r"proxy_read_timeout (\d+)([smhd])", text)
    seconds = int(wait[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[wait[2]]
    text = text.replace(wait[0], f"proxy_read_timeout {1000 * seconds // haste}ms")
    if os.geteuid() == 0:  # Its workers would run as nobody, who cannot enter the folder.
        text = "user root;\n" + text
    (folder / "nginx.conf").write_text(text.replace("listen 8080", f"listen 127.0.0.1:{port}"))
    command = [NGINX, "-e", "stderr", "-c", folder / "nginx.conf", "-g", "daemon off;"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as nginx:
        try:
            eventually((folder / "nginx.pid").exists)
            yield port
        finally:
            nginx.terminate()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def status_on(connection):
    with connection:
        return int(connection.recv(4096).split()[1])


def problem(response, code):
    assert response.headers["content-type"] == "application/problem+json", response.text[:300]
    found = response.json(object_hook=Fields)
    assert (found.code, found.status) == (code, response.status_code), found
    assert found.keys() >= {"type", "title", "detail"}
    found["pointers"] = [each.pointer for each in found.get("errors", [])]
    return found
