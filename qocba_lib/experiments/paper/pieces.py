"""Run replications in pieces, and keep each piece as it is finished."""

import contextlib
import hashlib
import json
import sqlite3
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from qocba_lib.experiments.paper.runs import replication
from qocba_lib.experiments.paper.settings import Setting

SIZE = 25  # Replications in a piece.


@cache
def code_digest() -> str:
    """Of all that a number depends on, so that pieces from other code are never reused."""
    root = Path(__file__).parents[2]
    files = [
        path
        for layer in ("numerics", "model", "data", "inference", "exploration")
        for path in (root / layer).rglob("*.py")
    ]
    files += [root / "experiments" / name for name in ("comparison.py", "paper/runs.py")]
    texts = sorted(path.read_text(encoding="utf-8") for path in files)
    return hashlib.sha256(
        json.dumps([texts, *map(version, ["numpy", "scipy", "clarabel"])]).encode()
    ).hexdigest()


@dataclass(frozen=True)
class Piece:
    """Replications `first` up to `last`. Number i has the same random numbers in every setting."""

    setting: Setting
    seed: int
    first: int
    last: int
    code: str

    @property
    def key(self) -> str:
        return json.dumps(asdict(self))


def run_piece(piece: Piece) -> tuple[str, str]:
    if piece.code != code_digest():
        raise ValueError(
            "A worker has another version of qocba_lib, NumPy, SciPy or Clarabel. Install the same "
            "versions on every worker."
        )
    runs = [
        replication(piece.setting, np.random.default_rng([piece.seed, i]))
        for i in range(piece.first, piece.last)
    ]
    values = [[value for *_, value in run] for run in runs]
    return piece.key, json.dumps({"measures": [row[:2] for row in runs[0]], "values": values})


def results(
    settings: Sequence[Setting], replications: int, seed: int, store: Path, n_jobs: int, name: str
) -> pd.DataFrame:
    """A row for each setting, n and measure. Only the pieces that `store` lacks are run."""
    plan = {
        setting: [
            Piece(setting, seed, i, min(i + SIZE, replications), code_digest())
            for i in range(0, replications, SIZE)
        ]
        for setting in settings
    }
    with contextlib.closing(sqlite3.connect(store, timeout=60, isolation_level=None)) as db:
        db.execute("CREATE TABLE IF NOT EXISTS pieces (key TEXT PRIMARY KEY, result TEXT)")

        def stored(piece: Piece) -> list[tuple[str]]:
            return db.execute("SELECT result FROM pieces WHERE key = ?", [piece.key]).fetchall()

        every = [piece for pieces in plan.values() for piece in pieces]
        if missing := [piece for piece in every if not stored(piece)]:
            finished = Parallel(n_jobs=n_jobs, return_as="generator_unordered")(
                map(delayed(run_piece), missing)
            )
            for row in tqdm(
                finished, name, len(every), initial=len(every) - len(missing), unit="piece"
            ):
                db.execute("INSERT OR IGNORE INTO pieces VALUES (?, ?)", row)
        tables = [
            _summary(setting, [stored(piece)[0][0] for piece in pieces])
            for setting, pieces in plan.items()
        ]
    return pd.concat(tables, ignore_index=True).assign(replications=replications, seed=seed)


def _summary(setting: Setting, texts: list[str]) -> pd.DataFrame:
    parts = [json.loads(text) for text in texts]
    runs = pd.DataFrame([values for part in parts for values in part["values"]])
    fixed = {
        key: value for key, value in asdict(setting).items() if key not in ("study", "budgets")
    }
    n, measure = zip(*parts[0]["measures"], strict=True)
    with np.errstate(invalid="ignore"):  # An infinite interval has no standard error.
        return pd.DataFrame(
            fixed | {"n": n, "measure": measure, "value": runs.mean(), "se": runs.sem()}
        )
