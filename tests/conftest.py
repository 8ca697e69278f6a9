import fcntl
import os
import shutil
import socket

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support import synthetic
from tests.support.brokers import Broker, Listener
from tests.support.bundles import every_member_earns
from tests.support.commands import pvedge, trainer
from tests.support.servers import WebServer

settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.register_profile("soak", settings.get_profile("quick"), max_examples=3000)
settings.load_profile("soak" if os.environ.get("PVEDGE_SOAK") else "quick")


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """One folder for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base


@pytest.fixture(scope="session", autouse=True)
def _private_keys(common_folder):
    os.environ["PVEDGE_KEYS"] = str(common_folder / "keys")


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def local(host, *rest, **options):
        assert host in ("127.0.0.1", "localhost", "::1"), f"a test tried to reach {host}"
        return resolve(host, *rest, **options)

    monkeypatch.setattr(socket, "getaddrinfo", local)


@pytest.fixture
def site(tmp_path):
    return synthetic.write_site(tmp_path / "barn")


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


@pytest.fixture
def listener(broker):
    with Listener(broker.port) as listening:
        yield listening


@pytest.fixture
def web():
    with WebServer() as server:
        yield server


@pytest.fixture(scope="session")
def trained_folder(common_folder):
    """A synthetic site with weather and frames, and a bundle trained until `TRAINED_UNTIL`."""
    folder = common_folder / "trained"
    with open(common_folder / "trained.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            shutil.rmtree(folder, ignore_errors=True)
            site = synthetic.write_site(folder)
            synthetic.fill(site, days=75, frame_days=range(50, 60))
            bundle = folder / "bundle.pvb"
            until = synthetic.TRAINED_UNTIL
            with every_member_earns():
                trainer(
                    "train", folder, "--out", bundle, "--effort", "quick", "--until", until
                ).ok()
            pvedge("install", folder, bundle).ok()
            (folder / "done").touch()
    return folder


@pytest.fixture
def trained(trained_folder, tmp_path):
    shutil.copytree(trained_folder, tmp_path / "trained")
    return synthetic.write_site(tmp_path / "trained")
