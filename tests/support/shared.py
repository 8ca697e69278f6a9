"""The real data beside the checkout. Tests that need it skip without it."""

import json
import os
import shutil
from pathlib import Path

import pytest

from pvedge.site import load_site

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("PVEDGE_SHARED", ROOT.parent / "shared")) / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"the real data is not at {DATA}")


def reply(name):
    return json.loads((DATA / "replies" / name).read_text())


def real_site(name, folder, extra=""):
    folder.mkdir(exist_ok=True)
    shutil.copyfile(DATA / "sites" / name / "site.toml", folder / "site.toml")
    with open(folder / "site.toml", "a") as file:
        file.write("\n" + extra)
    return load_site(folder)
