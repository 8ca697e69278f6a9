"""A program written against a release keeps working."""

import importlib
import io
import shutil
import subprocess
import tarfile

import griffe
import pytest

from tests.support.shared import ROOT

RELEASES = ["50caae3"]
PACKAGES = {"pvedge": "edge", "pvedge_bridge": "firmware_bridge", "pvedge_trainer": "trainer"}


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    command = ["git", "-C", ROOT, "archive", request.param, *PACKAGES.values()]
    if not shutil.which("git") or (done := subprocess.run(command, capture_output=True)).returncode:
        pytest.skip(f"there is no git history here that holds release {request.param}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def load(root, package):
    loader = griffe.GriffeLoader(
        search_paths=[root / folder for folder in PACKAGES.values()],
        allow_inspection=False,
    )
    loaded = {name: loader.load(name) for name in PACKAGES if (root / PACKAGES[name]).is_dir()}
    loader.resolve_aliases(external=False)
    return loaded[package]


def breaks(old, new):
    """A constant may take another value; all else that griffe finds would break a caller."""
    return [
        found.explain()
        for found in griffe.find_breaking_changes(old, new)
        if found.kind != griffe.BreakageKind.ATTRIBUTE_CHANGED_VALUE
    ]


def public_modules(module):
    yield module
    for name, inner in module.members.items():
        if not inner.is_alias and inner.is_module and not name.startswith("_"):
            yield from public_modules(inner)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_released_name_takes_the_same_arguments(release, package):
    assert breaks(load(release, package), load(ROOT, package)) == []


@pytest.mark.parametrize("package", PACKAGES)
def test_every_released_name_still_imports(release, package):
    """griffe reads the source, and so believes a re-export that fails when it is run."""
    missing = [
        member.path
        for module in public_modules(load(release, package))
        for name, member in module.members.items()
        if not (name.startswith("_") or member.is_alias or member.is_module)
        and not hasattr(importlib.import_module(module.path), name)
    ]
    assert missing == []


@pytest.mark.parametrize(
    "before, after",
    [
        ("def floor_to(moment: float, step: int)", "def floor_to(moment: float, size: int)"),
        ("def floor_to(", "def _floor_to("),
        ("    step: Array\n    values:", "    step: Array\n    model: str\n    values:"),
    ],
    ids=["renamed argument", "removed function", "new field"],
)
def test_a_break_is_noticed(release, tmp_path, before, after):
    shutil.copytree(release / "edge", tmp_path / "edge")
    for path in (tmp_path / "edge/pvedge/times.py", tmp_path / "edge/pvedge/weather/run.py"):
        path.write_text(path.read_text().replace(before, after))
    assert breaks(load(release, "pvedge"), load(tmp_path, "pvedge"))
