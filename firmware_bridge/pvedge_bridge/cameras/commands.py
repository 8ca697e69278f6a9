"""Cameras that a system program reads. Its memory is free again after each picture."""

import shutil
import subprocess

from pvedge_bridge import settings
from pvedge_bridge.cameras.picture import Picture
from pvedge_bridge.reading import BadReply, Unreachable


def _run(programs: tuple[str, ...], arguments: list[str], timeout_s: float, package: str) -> bytes:
    program = next(filter(None, map(shutil.which, programs)), None)
    if program is None:
        raise Unreachable(f"{programs[0]} is not installed; it is in the package {package}")
    try:
        done = subprocess.run([program, *arguments], capture_output=True, timeout=timeout_s)
    except subprocess.TimeoutExpired:
        raise Unreachable(f"{programs[0]} gave no picture within {timeout_s:g} s") from None
    if done.returncode or not done.stdout:
        said = done.stderr.decode(errors="replace").strip().splitlines() or ["no picture"]
        raise BadReply(f"{programs[0]} failed: {said[-1][:200]}")
    return done.stdout


class PiCamera:
    """Shutter, gain and colour gains are fixed together, so that brightness means light."""

    def __init__(self, table: settings.PiCamera) -> None:
        self._table = table

    def capture(self) -> Picture:
        table = self._table
        options = {
            "--shutter": table.exposure_us,
            "--gain": table.gain,
            "--awbgains": ",".join(map(str, table.colour_gains)),
            "--width": table.width,
            "--height": table.height,
            # In milliseconds: the settings take a few frames to apply.
            "--timeout": 700,
            "--encoding": "jpg",
            "--output": "-",
        }
        arguments = ["--nopreview", *(str(word) for pair in options.items() for word in pair)]
        programs = ("rpicam-still", "libcamera-still")
        return Picture(_run(programs, arguments, table.timeout_s, "rpicam-apps-lite"))


class UsbCamera:
    """One MJPEG frame by Video4Linux, after the first few have let the sensor settle."""

    def __init__(self, table: settings.UsbCamera) -> None:
        self._table = table

    def capture(self) -> Picture:
        table = self._table
        arguments = [
            f"--device={table.device}",
            f"--set-fmt-video=width={table.width},height={table.height},pixelformat=MJPG",
            *(f"--set-ctrl={name}={value}" for name, value in table.controls.items()),
            "--stream-mmap",
            "--stream-skip=8",
            "--stream-count=1",
            "--stream-to=-",
        ]
        return Picture(_run(("v4l2-ctl",), arguments, table.timeout_s, "v4l-utils"))
