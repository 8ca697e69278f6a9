"""A stand-in for rpicam-still, which picks a sensor mode and crops as that does."""

import sys

# Width and height of each mode, and of the part of the sensor that it sees.
SENSORS = {
    "imx708": [(1536, 864, 3072, 1728), (2304, 1296, 4608, 2592), (4608, 2592, 4608, 2592)],
    "imx477": [(1332, 990, 2664, 1980), (2028, 1080, 4056, 2160), (2028, 1520, 4056, 3040),
               (4056, 3040, 4056, 3040)],
    "imx219": [(640, 480, 1280, 960), (1640, 1232, 3280, 2464), (1920, 1080, 1920, 1080),
               (3280, 2464, 3280, 2464)],
}  # fmt: skip
_PROGRAM = """
import sys
from PIL import Image

full_w, full_h = modes[-1][:2]
if "--list-cameras" in sys.argv:
    print(f"Available cameras\\n-----------------\\n0 : imx [{full_w}x{full_h} 10-bit] (/base)")
    for w, h, seen_w, seen_h in modes:
        corner = (full_w - seen_w) // 2, (full_h - seen_h) // 2
        print(f"    {w}x{h} [30.00 fps - {corner}/{seen_w}x{seen_h} crop]")
    sys.exit()
options = dict(zip(sys.argv[2::2], sys.argv[3::2]))
size = int(options["--width"]), int(options["--height"])
wanted = tuple(map(int, options["--mode"].split(":"))) if "--mode" in options else size
*_, seen_w, seen_h = next(m for m in modes if m[0] >= wanted[0] and m[1] >= wanted[1])
zoom = min(seen_w / size[0], seen_h / size[1])
share = zoom**2 * size[0] * size[1] / (full_w * full_h)
Image.new("RGB", size, "skyblue").save(sys.stdout.buffer, "JPEG", comment=str(share))
"""


def install_rpicam(folder, monkeypatch, modes):
    """Its pictures hold, as their comment, the share of the sensor that they show."""
    (folder / "rpicam-still").write_text(f"#!{sys.executable}\nmodes = {modes}{_PROGRAM}")
    (folder / "rpicam-still").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
