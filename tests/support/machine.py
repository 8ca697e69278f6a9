"""A Debian root, booted by its own systemd, with its own Mosquitto and no network."""

import os
import subprocess
import sys

import psutil

from pvedge_trainer.provision.hooks import ARM
from tests.support.commands import eventually, trainer
from tests.support.linked import PACKAGES
from tests.support.shared import ROOT

OPTIONS = "--quiet --boot --private-network --register=no --keep-unit --console=passive"


def output(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


class Machine:
    def __init__(self, root):
        self.root, self.boot, self._process = root, root / "boot/firmware", None
        self.boot.mkdir(parents=True)
        (self.boot / "config.txt").touch()
        (self.boot / "cmdline.txt").write_text("rootwait")

    def provision(self, site):
        wheels = self.root / "srv/wheels"
        trainer("provision", site.folder, "--boot", self.boot, "--wheels", wheels).ok()

    def first_boot(self):
        assert ARM in (self.boot / "firstrun.sh").read_text()
        output("chroot", self.root, "bash", "/boot/firmware/firstrun.sh")
        assert (self.boot / "cmdline.txt").read_text().strip() == "rootwait cgroup_enable=memory"
        (log := self.boot / "pvedge-first-boot.log").write_text("")
        self.start()
        eventually(lambda: not (self.boot / "pvedge").exists() or "failed" in log.read_text(), 600)
        assert not (self.boot / "pvedge").exists(), log.read_text()

    def start(self, *options, **environment):
        command = ["systemd-nspawn", *OPTIONS.split(), *options, "--directory", self.root]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, env=os.environ | environment
        )

        def booted():
            assert self._process.poll() is None, "the container did not boot"
            children = psutil.Process(self._process.pid).children()
            self._init = next((child for child in children if child.name() == "systemd"), None)
            return self._init and self.run("systemctl is-active mosquitto 2>&1 || true") == "active"

        eventually(booted)

    def cut_power(self):
        """Every process dies at once. Unlike a real cut, it loses no write that was not synced."""
        if self._process and self._process.poll() is None:
            self._init.kill()
            self._process.wait()

    def run(self, command):
        enter = ["nsenter", "--target", str(self._init.pid), "--all"]
        path = "PATH=/usr/local/bin:/usr/sbin:/usr/bin"
        return output(*enter, "env", "-i", path, "sh", "-c", command).strip()

    def host(self, *arguments, code=ROOT):
        """What pvedge-trainer says, run outside the machine but on its network."""
        enter = ["nsenter", "--target", self._init.pid, "--net"]
        done = subprocess.run(
            [*map(str, (*enter, sys.executable, "-m", "pvedge_trainer", *arguments))],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(str(code / name) for name in PACKAGES)},
            capture_output=True,
            text=True,
        )
        return done.stdout + done.stderr

    def release(self):
        assert self.run("systemctl is-active pvedge") == "active"
        return self.run("readlink /opt/pvedge/current")
