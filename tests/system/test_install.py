"""Every way to install, each on a clean system: make test-install."""

import json
import shutil
import subprocess
import sys

import psutil
import pytest

from pvedge_trainer.provision.hooks import ARM
from tests.support.commands import eventually, trainer
from tests.support.messages import check_forecast
from tests.support.shared import ROOT
from tests.support.synthetic import write_site

pytestmark = pytest.mark.system


def output(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_gives_a_device_without_tensorflow(source, site, tmp_path):
    target = f"git+file://{ROOT}"
    if source == "wheel":
        output("make", "-C", ROOT, "wheel")
        (target,) = (ROOT / "dist").glob("*.whl")
    output(sys.executable, "-m", "venv", tmp_path / "venv")
    output(tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile", target)
    check_forecast(
        json.loads(output(tmp_path / "venv/bin/pvedge", "forecast", site.folder, "--json", cwd="/"))
    )
    assert "tensorflow" not in output(tmp_path / "venv/bin/pip", "list")
    assert list(tmp_path.glob("venv/lib/*/site-packages/pvedge_trainer/deploy/install.sh"))


def test_first_boot_upgrade_and_way_back_in_a_fresh_debian(debian_root, wheels, trained, tmp_path):
    """A container with no network, booted by its own systemd, with its own Mosquitto."""
    packages = "--include=python3,systemd-sysv,dbus,mosquitto,mosquitto-clients"
    output(
        "cp", "-a", debian_root("amd64", "--variant=minbase", packages), root := tmp_path / "root"
    )
    (boot := root / "boot/firmware").mkdir(parents=True)
    (boot / "config.txt").touch()
    (boot / "cmdline.txt").write_text("rootwait")
    shutil.copytree(wheels("x86_64"), root / "srv/wheels")
    shutil.copytree(ROOT / "deploy", root / "srv/deploy")
    write_site(trained.folder, '[mqtt]\nusername = "barn"\npassword = "hush"\n[page]\n')
    trainer("provision", trained.folder, "--boot", boot, "--wheels", root / "srv/wheels").ok()
    assert ARM in (boot / "firstrun.sh").read_text()
    output("chroot", root, "bash", "/boot/firmware/firstrun.sh")
    assert (boot / "cmdline.txt").read_text().strip() == "rootwait"

    options = [
        "--quiet",
        "--boot",
        "--private-network",
        "--register=no",
        "--keep-unit",
        "--console=passive",
    ]
    with subprocess.Popen(
        ["systemd-nspawn", *options, "--directory", root], stdin=subprocess.DEVNULL
    ) as machine:
        try:
            check_running_system(machine, root)
        finally:
            machine.terminate()


def check_running_system(machine, root):
    eventually(
        lambda: machine.poll() is not None or not (root / "boot/firmware/pvedge").exists(), 600
    )
    assert machine.poll() is None, "the container did not boot"
    (init,) = psutil.Process(machine.pid).children()

    def inside(command):
        return output(
            "nsenter",
            "--target",
            str(init.pid),
            "--all",
            "env",
            "-i",
            "PATH=/usr/local/bin:/usr/sbin:/usr/bin",
            "sh",
            "-c",
            command,
        ).strip()

    def release():
        assert inside("systemctl is-active pvedge") == "active"
        return inside("readlink /opt/pvedge/current")

    forecast = json.loads(inside("mosquitto_sub -h 127.0.0.1 -t pvedge/barn/forecast -C 1 -W 120"))
    check_forecast(forecast)
    assert forecast["bundle"] == 1
    assert inside("stat -c '%U %a' /var/lib/pvedge/site.toml") == "pvedge 600"
    assert inside("grep -rl hush /boot || true") == ""
    print(
        inside(
            "du -sm /opt/pvedge/current/; systemd-analyze verify pvedge.service; "
            "systemd-analyze security pvedge | tail -1"
        )
    )

    install, first = "sh /srv/deploy/install.sh --wheels /srv/wheels", release()
    inside(install)
    assert release() == first
    inside(f"echo >>/srv/deploy/pvedge.service; {install}")
    assert release() != first
    inside("sh /srv/deploy/install.sh --rollback")
    assert release() == first
    with pytest.raises(subprocess.CalledProcessError):
        inside(f"rm /srv/wheels/pvlib-*; {install}")
    assert release() == first and "hush" in inside("cat /var/lib/pvedge/site.toml")
