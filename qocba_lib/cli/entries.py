"""A folder and a zip file, seen as the same kind of tree.

A zip's members are copied out under names of our own, so no name in it ever reaches the disk.
"""

import contextlib
import re
import shutil
import stat
import tempfile
import zipfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath

LARGEST = 2**30  # Bytes that a student's zip may unpack to.
DISGUISES = ("", ".json", ".txt")  # What a browser or a platform may do to a notebook's suffix.
ATTEMPTS = "attempts"  # The clock of a platform that says when each file was handed in.
UNSAFE = re.compile(r"^/|^[A-Za-z]:|(^|/)\.\.(/|$)")


@dataclass
class Entry:
    """A file, or a folder if it has `children`. A file that cannot be a notebook may lack a `path`.

    Two `time`s can be compared only if they are by one `clock`, such as the disk's or a zip's.
    """

    name: str
    path: Path | None = None
    time: float = 0
    clock: str = ""
    children: list["Entry"] | None = None
    fault: str = ""
    given: str = ""  # Its name before a platform added to that.

    @property
    def suffix(self) -> str:
        return "" if self.is_folder else PurePosixPath(self.name).suffix.lower()

    @property
    def is_folder(self) -> bool:
        return self.children is not None


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def read_folder(folder: Path, follow_links: bool = False) -> Entry:
    """Links to folders are followed at the top, if at all, so that none can lead in a circle."""
    children = []
    for path in sorted(x for x in folder.iterdir() if not _is_litter(x.name)):
        try:
            if not path.is_dir():
                children.append(Entry(path.name, path, path.stat().st_mtime))
            elif follow_links or not path.is_symlink():
                children.append(read_folder(path))
        except OSError as error:
            if path.is_dir():  # It may be a student's.
                fault = Entry(path.name, fault=f"it cannot be read ({error.strerror})")
                children.append(Entry(path.name, children=[fault]))
            else:
                children.append(Entry(path.name, path))
    return Entry(folder.name, folder, children=children)


def read_zip(file: Entry, scratch: Path, largest: float = LARGEST) -> Entry:
    """The zip as a folder of the same name, or else as it was, with a `fault`."""
    if file.path is None or not file.path.is_file():
        return file
    top = Entry(file.name, clock=str(file.path), children=[])
    try:
        with zipfile.ZipFile(file.path) as archive:
            wanted = sum(x.file_size for x in archive.infolist() if _is_wanted(x.filename))
            if wanted > min(largest, shutil.disk_usage(scratch).free / 2):
                return replace(file, fault=f"it would unpack to {wanted // 2**20:,} MB")
            for member in sorted(archive.infolist(), key=_name_of):
                _add(top, archive, member, scratch)
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return replace(file, fault="it is not a zip file that can be read")
    return top


def _is_wanted(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in (".ipynb", ".zip", *DISGUISES)


def _name_of(member: zipfile.ZipInfo) -> str:
    """Many programs write UTF-8 and do not say so, and some write backslashes."""
    name = member.filename.replace("\\", "/")
    with contextlib.suppress(UnicodeError):
        return name if member.flag_bits & 0x800 else name.encode("cp437").decode()
    return name


def _add(top: Entry, archive: zipfile.ZipFile, member: zipfile.ZipInfo, scratch: Path) -> None:
    name = _name_of(member)
    parts = PurePosixPath(name).parts
    if UNSAFE.search(name):
        owner = [] if UNSAFE.search(parts[0]) else [parts[0]]
        rest = name.partition("/")[2] if owner else name
        _folder(top, owner).append(Entry(rest, fault="its path points outside its folder"))
    elif hidden := [k for k, part in enumerate(parts) if _is_litter(part)]:
        _folder(top, list(parts[: hidden[0]]))  # An empty repository is still a student's.
    elif name.endswith("/") or not parts:
        _folder(top, list(parts))
    else:
        entry = Entry(parts[-1], clock=top.clock)
        _folder(top, list(parts[:-1])).append(entry)
        with contextlib.suppress(ValueError):  # Some programs write no date.
            entry.time = datetime(*member.date_time, tzinfo=UTC).timestamp()
        if stat.S_ISLNK(member.external_attr >> 16):
            entry.fault = "it is a symbolic link, and not a file"
        elif _is_wanted(name):
            _copy_out(archive, member, entry, scratch)


def _folder(top: Entry, parts: list[str]) -> list[Entry]:
    """What the folder at this place holds. It is made if it is new."""
    for part in parts:
        assert top.children is not None
        found = next((x for x in reversed(top.children) if x.name == part and x.is_folder), None)
        if found is None:
            top.children.append(found := Entry(part, clock=top.clock, children=[]))
        top = found
    assert top.children is not None
    return top.children


def _copy_out(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, entry: Entry, scratch: Path
) -> None:
    try:
        with (
            archive.open(member) as source,
            tempfile.NamedTemporaryFile(dir=scratch, delete=False) as target,
        ):
            shutil.copyfileobj(source, target)
        entry.path = Path(target.name)
    except Exception as error:  # Each kind of compression has errors of its own.
        locked = member.flag_bits & 1
        entry.fault = "it needs a password" if locked else f"it cannot be unpacked ({error})"
