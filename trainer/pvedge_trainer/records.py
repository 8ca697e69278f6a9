"""What the host remembers of a site, in the site's folder under host/."""

import time
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pvedge.errors import InputError
from pvedge.files import write_atomically
from pvedge.site import Site
from pvedge.updates.bundle import Bundle, Manifest, check_size, parse_bundle
from pvedge.updates.shelf import Shelf
from pvedge_trainer.signing import seal, site_key

RECORD_FORMAT = 1
_KEPT_BUNDLES = 5


class Record(BaseModel):
    format: int = RECORD_FORMAT
    sequence: int = 0
    """The highest that was signed, or that the device has reported."""
    running: int | None = None
    pending_key: str | None = None
    status: dict[str, Any] | None = None


class Records:
    def __init__(self, site: Site) -> None:
        self._site, self._shelf = site, Shelf(site.folder)
        self._folder = site.folder / "host"
        self._path = self._folder / "record.json"

    @property
    def studies(self) -> Path:
        self._folder.mkdir(exist_ok=True)
        return self._folder / "studies.sqlite"

    def read(self) -> Record:
        try:
            record = Record.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return Record()
        except ValidationError:
            raise InputError(f"{self._path} is damaged; delete it, then run 'collect'") from None
        if record.format > RECORD_FORMAT:
            raise InputError(f"{self._path} has format {record.format}, which needs a newer pvedge")
        return record

    def update(self, **changes: Any) -> None:
        changed = self.read().model_copy(update=changes)
        write_atomically(self._path, changed.model_dump_json(indent=1).encode())

    def sign(self, files: dict[str, bytes], **fields: Any) -> tuple[Manifest, bytes]:
        """Seal under the next sequence number. A copy of each model bundle is kept."""
        key = site_key(self._site)
        with self._shelf.locked() as ledger:
            sequence = max(self.read().sequence, ledger.highest) + 1
            self.update(sequence=sequence)
        manifest = Manifest(
            site=self._site.id, sequence=sequence, created=int(time.time()), **fields
        )
        content = seal(manifest, files, key)
        check_size(len(content))
        if manifest.kind == "models":
            write_atomically(self._folder / f"{sequence}.pvb", content)
            for old in self._bundles()[:-_KEPT_BUNDLES]:
                if old.stem != str(self.read().running):
                    old.unlink()
        return manifest, content

    def _bundles(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]*.pvb"), key=lambda path: int(path.stem))

    def newest(self) -> bytes | None:
        paths = self._bundles()
        return paths[-1].read_bytes() if paths else None

    def running(self) -> Bundle | None:
        """The device's bundle as last heard of; else the one installed in this folder."""
        path = self._folder / f"{self.read().running}.pvb"
        return parse_bundle(path.read_bytes()) if path.exists() else self._shelf.serving()[0]

    def adopt_key(self, key: str) -> None:
        with self._shelf.locked() as ledger:
            self._shelf.commit(ledger.model_copy(update={"keys": [key]}))
        self.update(pending_key=None)

    def note_status(self, status: dict[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError for what is not a status message."""
        bundle, record = status["bundle"], self.read()
        highest, running = int(bundle["highest"]), bundle["sequence"] and int(bundle["sequence"])
        if not 0 <= highest < 2**31:
            raise ValueError("the sequence is out of range")
        self.update(status=status, running=running, sequence=max(record.sequence, highest))
        if record.pending_key and record.pending_key in bundle["keys"]:
            self.adopt_key(record.pending_key)
