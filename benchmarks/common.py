"""What the benchmarks share: the real data, scratch sites, and the results folder."""

import json
import os
import shutil
import sys
from pathlib import Path

from pvedge.importing.importer import import_paths
from pvedge.importing.options import Options
from pvedge.site import Site, load_site
from pvedge.store import Store

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("PVEDGE_SHARED", ROOT.parent / "shared"))
SITES = SHARED / "data" / "sites"
OUT = ROOT / "build" / "bench"
os.environ["PVEDGE_KEYS"] = str(OUT / "keys")


def fresh_site(name: str, folder_name: str | None = None, tables: str = "") -> Site:
    """A scratch copy of a shared site, with all its data imported and `tables` in its site file."""
    if not SITES.is_dir():
        sys.exit(f"the benchmarks need the real data in {SITES}; set PVEDGE_SHARED")
    folder = OUT / "sites" / (folder_name or name)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "site.toml").write_text((SITES / name / "site.toml").read_text() + tables)
    site = load_site(folder)
    with Store(folder) as store:
        import_paths(site, store, [SITES / name], Options(), lambda _: None)
    return site


def peak_bytes(pid: int) -> int:
    """The most resident memory that a running process has had."""
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])


def record(name: str, result: dict) -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    text = json.dumps(result, default=float)
    (OUT / f"{name}.json").write_text(text)
    print(name, text, flush=True)
