"""Whole systems, built from the package registries and kept in build/system. They need root."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from tests.support.commands import trainer
from tests.support.shared import ROOT

CACHE = ROOT / "build/system"


@pytest.fixture(scope="session")
def debian_root():
    def build(name, *options, suite="bookworm"):
        if not shutil.which("mmdebstrap"):
            pytest.fail("this needs: apt-get install mmdebstrap qemu-user-static systemd-container")
        root = CACHE / name
        if not root.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(partial := CACHE / "partial", ignore_errors=True)
            subprocess.run(["mmdebstrap", "--quiet", *options, suite, partial], check=True)
            partial.rename(root)
        return root

    return build


@pytest.fixture(scope="session")
def wheels(tmp_path_factory):
    @cache
    def fetch(machine: str, system: str = "bookworm") -> Path:
        folder = tmp_path_factory.mktemp(machine)
        trainer("wheels", folder, "--os", system, "--machine", machine).ok()
        return folder

    return fetch
