#!/usr/bin/env python3
"""Give a Mosquitto 2 a listener for pvedge, and leave its other clients as they are.

Logins and ACLs hold for a whole broker unless `per_listener_settings` comes before them all.
So this sets that, and repeats the broker's own security settings under each of its listeners.
Each file that changes is first copied to NAME.before-pvedge. Safe to repeat.
"""

import argparse
import grp
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).resolve().parent
SECURITY = (
    "password_file",
    "acl_file",
    "psk_file",
    "allow_anonymous",
    "allow_zero_length_clientid",
    "auto_id_prefix",
)
Files = dict[Path, list[str]]
Line = tuple[Path, int, str, str]
"""A file, a line's number in it, its option and its value."""


def read(path: Path, files: Files) -> Iterator[Line]:
    """In the order in which the broker reads them."""
    files[path] = path.read_text(errors="surrogateescape").splitlines()
    for number, text in enumerate(files[path]):
        if "\0" in text or text.startswith("\ufeff"):
            raise ValueError(f"{path} is not plain text; save it as UTF-8 with no byte-order mark")
        option, _, value = text.strip().partition(" ")
        if option and not option.startswith("#"):
            yield path, number, option, value.strip()
        if option == "include_dir":
            for inner in sorted(Path(value.strip()).glob("*.conf"), key=lambda p: p.name.lower()):
                if inner.name != "pvedge.conf":
                    yield from read(inner, files)


def having(lines: list[Line], *options: str) -> list[Line]:
    return [line for line in lines if line[2] in options]


def separate_listeners(main: Path, lines: list[Line], files: Files, joined: bool) -> None:
    listeners, default = having(lines, "listener"), having(lines, "port", "bind_address")
    # With no listener, a broker serves its own machine with no login, and stops once it has one.
    local = not (listeners or default or joined)
    if ("per_listener_settings", "true") in [line[2:] for line in lines] and not local:
        return
    if having(lines, "plugin", "auth_plugin"):
        raise ValueError("this broker checks logins with a plugin; give pvedge its logins there")
    settings = {"allow_anonymous": str(local).lower()}
    settings |= {option: value for _, _, option, value in having(lines, *SECURITY)}
    own = [f"{option} {value}" for option, value in settings.items()]
    for path, number, _, _ in having(lines, *SECURITY, "per_listener_settings") + default:
        files[path][number] = f"# moved by pvedge's join.py: {files[path][number]}"
    for path, number, _, _ in listeners:
        files[path][number] = "\n".join([files[path][number], *own])
    head = ["per_listener_settings true"]
    if local or default:
        # Spelt out, since 2.0.11 lets anyone in by a default listener with settings of its own.
        given = {option: value for _, _, option, value in default}
        address = "localhost" if local else given.get("bind_address", "")
        head += [f"listener {given.get('port', 1883)} {address}".strip(), *own]
    files[main] = head + files[main]


def join(folder: Path, port: int) -> None:
    main, files = folder / "mosquitto.conf", {}
    lines = list(read(main, files))
    before = {path: list(texts) for path, texts in files.items()}
    if any(line[3].split()[:1] == [str(port)] for line in having(lines, "listener", "port")):
        raise ValueError(f"the broker listens on {port} already; choose another with --port")
    for name in ("server.crt", "server.key"):
        if not (folder / "certs" / name).is_file():
            raise ValueError(f"put the broker's {name} in {folder / 'certs'} first")
    own = folder / "conf.d" / "pvedge.conf"
    separate_listeners(main, lines, files, own.exists())
    if folder / "conf.d" not in [Path(line[3]) for line in having(lines, "include_dir")]:
        files[main].append(f"include_dir {folder / 'conf.d'}")
    shipped = (HERE / "pvedge.conf").read_text().replace("/etc/mosquitto", str(folder))
    if not own.exists():
        own.parent.mkdir(exist_ok=True)
        own.write_text(shipped.replace("listener 8883", f"listener {port}"))
    if not (folder / "pvedge.acl").exists():
        shutil.copyfile(HERE / "pvedge.acl", folder / "pvedge.acl")
    (folder / "pvedge.passwords").touch()
    # The broker reads these after it has given up root.
    for name in ("pvedge.acl", "pvedge.passwords", "certs/server.key"):
        with suppress(KeyError, PermissionError):
            os.chown(folder / name, -1, grp.getgrnam("mosquitto").gr_gid)
        (folder / name).chmod(0o640)
    for path, texts in files.items():
        if texts != before[path]:
            shutil.copy2(path, f"{path}.before-pvedge")
            path.write_text("\n".join(texts) + "\n", errors="surrogateescape")
            print(f"changed {path}; the old one is {path.name}.before-pvedge")
    print(f"pvedge's listener is in {own}; add its logins, and restart the broker")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of mosquitto.conf")
    parser.add_argument("--port", type=int, default=8883)
    given = parser.parse_args()
    try:
        join(given.folder.absolute(), given.port)
    except (OSError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
