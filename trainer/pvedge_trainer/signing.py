"""Private keys, which stay on the host and outside the site's folder, and sealing a bundle."""

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from pvedge.errors import InputError
from pvedge.files import write_atomically
from pvedge.site import Site
from pvedge.updates.bundle import MANIFEST, SEAL_MARK, SIGNATURE_DIGITS, Manifest, digest
from pvedge.updates.shelf import Shelf


def key_folder() -> Path:
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return Path(os.environ.get("PVEDGE_KEYS") or config / "pvedge" / "keys")


@contextmanager
def keys_in(folder: Path) -> Iterator[None]:
    """Keep throw-away keys out of the host's own."""
    before = key_folder()
    os.environ["PVEDGE_KEYS"] = str(folder)
    try:
        yield
    finally:
        os.environ["PVEDGE_KEYS"] = str(before)


def public_key(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def new_key() -> Ed25519PrivateKey:
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    write_atomically(key_folder() / f"{public_key(key)}.pem", pem, mode=0o600)
    return key


def site_key(site: Site) -> Ed25519PrivateKey:
    """The private half of a key that the site trusts. A site that trusts none gets a new one."""
    shelf = Shelf(site.folder)
    trusted = shelf.ledger().keys
    if not trusted:
        key = new_key()
        shelf.trust(public_key(key))
        return key
    for path in (key_folder() / f"{public}.pem" for public in reversed(trusted)):
        if path.exists():
            try:
                found = serialization.load_pem_private_key(path.read_bytes(), None)
            except (ValueError, TypeError):
                found = None
            if not isinstance(found, Ed25519PrivateKey):
                raise InputError(f"{path} is not an unencrypted Ed25519 key")
            return found
    raise InputError(
        f"{key_folder()} lacks the private key {trusted[-1][:16]}… that {site.id} trusts. "
        "Point PVEDGE_KEYS at it, or make another with 'pvedge-trainer key SITE --new'"
    )


def seal(manifest: Manifest, files: dict[str, bytes], key: Ed25519PrivateKey) -> bytes:
    hashes = {name: digest(content) for name, content in files.items()}
    text = manifest.model_copy(update={"files": hashes}).model_dump_json(indent=1)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {MANIFEST: text.encode(), **files}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        archive.comment = SEAL_MARK + public_key(key).encode() + b"0" * SIGNATURE_DIGITS
    signed = buffer.getvalue()[:-SIGNATURE_DIGITS]
    return signed + key.sign(signed).hex().encode()
