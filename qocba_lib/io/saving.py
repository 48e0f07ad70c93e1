"""`Data` in a file. docs/your-data.md gives the format, which later releases must keep reading."""

import io
import json
import os
import zipfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import coo_array

from qocba_lib.data.counts import Data
from qocba_lib.io.saved_steps import as_label, read_steps, step_members
from qocba_lib.io.writing import write_whole
from qocba_lib.model.inputs import checks
from qocba_lib.model.inputs.labels import Labels, found
from qocba_lib.model.inputs.tables import altered

FORMAT, VERSION = "qocba-data", 2
LAYOUT = ("start", "allowed", "terminal")


def save_data(data: Data, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write `data` to `path`, as a NumPy archive with no pickle. `load_data` reads it back.

    A log's `steps` are kept. Labels may be numbers, strings, None, or tuples of those.

    >>> import qocba_lib as qo, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "swim.npz")
    ...     save_data(qo.simulate(qo.river_swim(), [0.2, 0.8], n=1_000, seed=0), path)
    ...     load_data(path).n
    1000
    """
    checks.check_type("data", data, Data)
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}.")
    header = {
        "format": FORMAT,
        "version": VERSION,
        "states": data.state_labels,
        "actions": data.action_labels,
        "scales": [getattr(x, "scale", None) for x in (data.state_labels, data.action_labels)],
        "episodes": data.episodes,
    }
    pairs, targets = moves = data.moves()
    arrays = {"cells": np.column_stack([*np.divmod(pairs, data.n_actions), targets])}
    arrays |= {name: getattr(data, name) for name in LAYOUT}
    arrays |= data.entries(moves) | step_members(data.history)
    text, content = json.dumps(header | {"members": list(arrays)}, default=_plain), io.BytesIO()
    np.savez_compressed(content, header=np.array(text), allow_pickle=False, **arrays)
    write_whole(path.resolve(), content.getvalue())


def load_data(path: str | os.PathLike[str]) -> Data:
    """The `Data` that `save_data` wrote. A damaged file is refused, and no code in one can run.

    >>> import qocba_lib as qo, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "coin.npz")
    ...     save_data(qo.Data([[[3]]], 0.5, state_labels=["heads"]), path)
    ...     load_data(path).state_labels
    ('heads',)
    """
    path = Path(path).expanduser()
    with path.open("rb") as file:
        try:
            _check_whole(file)
            file.seek(0)
            archive = np.load(file, allow_pickle=False)
            header = json.loads(archive["header"].item())
            if header["format"] != FORMAT:
                raise ValueError("it is in another format")
            if header["version"] not in (1, VERSION):
                raise ValueError(
                    f"it has version {header['version']}, not {VERSION}. Upgrade qocba_lib"
                )
            return (_version_1 if header["version"] == 1 else _version_2)(header, archive)
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own.
            cause = str(error).rstrip(".")
            raise ValueError(f"{path} cannot be read as a file from save_data: {cause}.") from error


def _check_whole(file: BinaryIO) -> None:
    """NumPy sees only the members that the directory shows, and may stop short of a checksum."""
    if not zipfile.is_zipfile(file):
        raise ValueError("it is not an npz archive, or it is cut short. For a log, use read_log")
    with zipfile.ZipFile(file) as archive:
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"its member {damaged!r} is damaged")
        file.seek(archive.start_dir)
        end = file.read().rpartition(b"PK\5\6")[2]  # The last record counts the members.
        if int.from_bytes(end[6:8], "little") != len(set(archive.namelist())):
            raise ValueError("its directory is damaged")


def _version_2(header: dict[str, Any], archive: Any) -> Data:
    if missing := [name for name in header["members"] if name not in archive]:
        raise ValueError(f"its member {missing[0]!r} is missing")
    members = {name: archive[name] for name in header["members"]}
    data = _version_1(header, members)
    return altered(data, history=read_steps(members, data))


def _version_1(header: dict[str, Any], archive: Any) -> Data:
    scales = as_label(header.get("scales", [[], []]))
    states, actions = map(_ordered, as_label([header["states"], header["actions"]]), scales)
    checks.check_size(len(states), len(actions))
    cells, shape = archive["cells"].T, (len(states), len(actions))
    moves = np.ravel_multi_index(tuple(cells[:2]), shape), cells[2]
    tables: dict[str, Any] = {
        name: coo_array((archive[name], moves), shape=(shape[0] * shape[1], shape[0]))
        for name in Data.TABLES
        if name != "cost_means" or name in archive
    }
    return Data(
        **tables,
        **{name: archive[name] for name in LAYOUT},
        state_labels=states,
        action_labels=actions,
        episodes=header.get("episodes", 0),
    )


def _ordered(labels: Labels, scale: Labels | None) -> Labels:
    """The labels as they were saved, with what is known of their order."""
    again = labels if scale is None else found(labels, scale)
    return again if again == labels else labels


def _plain(label: Hashable) -> object:
    if isinstance(label, np.number | np.bool_):
        return label.item()
    raise TypeError(f"The label {label!r} cannot be saved. Use numbers, strings or tuples of them.")
