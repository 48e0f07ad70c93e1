"""MathJax, fetched once from npm's registry and checked against its digest."""

import base64
import contextlib
import hashlib
import io
import os
import tarfile
import urllib.request
from http.client import HTTPException
from pathlib import Path

from qocba_lib.cli.course import COURSE
from qocba_lib.io.writing import write_whole

PACKAGE = "mathjax-3.2.2.tgz"
SHA512 = "Bt+SSVU8eBG27zChVewOicYs7Xsdt40qm4+UpHyX7k0/O9NliPc+x77k1/FEsPsjKPZGJvtRZM1vO+geW0OhGw=="
FILES = "es5/tex-svg-full.js", "LICENSE"  # This one script needs no fonts, and loads nothing.


def files(cache: Path | None = None) -> dict[str, bytes]:
    """The script and its licence, by name. `cache` is the folder that keeps the download."""
    found = {}
    with tarfile.open(fileobj=io.BytesIO(_package((cache or _cache()) / PACKAGE))) as archive:
        for name in FILES:
            member = archive.extractfile(f"package/{name}")
            assert member is not None
            found[Path(name).name] = member.read()
    return found


def _cache() -> Path:
    """A clone shares the book's. An installed package may be read-only."""
    from jupyter_core.paths import jupyter_data_dir

    return COURSE / "build" if (COURSE / "run.py").is_file() else Path(jupyter_data_dir(), "qocba")


def _package(kept: Path) -> bytes:
    if kept.is_file() and _is_right(content := kept.read_bytes()):
        return content
    registry = os.environ.get("NPM_CONFIG_REGISTRY", "https://registry.npmjs.org")
    address = f"{registry.rstrip('/')}/mathjax/-/{PACKAGE}"
    try:
        with urllib.request.urlopen(address, timeout=60) as response:
            content = response.read()
    except (OSError, HTTPException) as error:
        raise ValueError(
            f"MathJax could not be fetched ({error}). Download {address}, and save it as {kept}."
        ) from None
    if not _is_right(content):
        raise ValueError(f"{address} is not the MathJax that was expected: its checksum differs.")
    with contextlib.suppress(OSError):  # Then it is fetched again next time.
        write_whole(kept, content)
    return content


def _is_right(content: bytes) -> bool:
    return base64.b64encode(hashlib.sha512(content).digest()).decode() == SHA512
