"""Folders as bytes, so that a study's workers need no file system in common."""

import hashlib
import io
import zipfile
from collections.abc import Iterable
from pathlib import Path


def pack(files: Iterable[tuple[Path, Path]]) -> bytes:
    """Each file comes with its name in the archive."""
    return pack_contents((path.read_bytes(), name) for path, name in sorted(files))


def pack_contents(files: Iterable[tuple[bytes, Path]]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for contents, name in files:
            archive.writestr(zipfile.ZipInfo(name.as_posix()), contents, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def within(folder: Path, *patterns: str) -> list[tuple[Path, Path]]:
    paths = {path for pattern in patterns for path in folder.glob(pattern) if path.is_file()}
    return [(path, path.relative_to(folder)) for path in paths if not path.name.startswith(".")]


def pack_case(case: Path) -> bytes:
    """The market file may have its name in any letter case, as for the command."""
    named = (path for path in case.glob("*") if path.name.lower() == "market.toml")
    market = case if case.is_file() else max(named, default=case / "market.toml")
    return pack([(market, Path("market.toml")), *within(market.parent, "areas/*/*", "areas/*/*/*")])


def unpack(packed: bytes, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        archive.extractall(folder)


def fingerprint(packed: bytes) -> str:
    """Of the files themselves, since another zlib may pack them otherwise."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        parts = [name.encode() + hashlib.sha256(archive.read(name)).digest() for name in sorted(archive.namelist())]
    return hashlib.sha256(b"".join(parts)).hexdigest()
