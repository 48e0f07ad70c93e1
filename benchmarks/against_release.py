"""Today's library against an earlier commit's, side by side. From the root of a clone:

python -m benchmarks.against_release [--logs | --paper] [COMMIT]

Each library has a process of its own, and the two take turns. `--logs` times `read_log` instead, on
a million rows. `--paper` times ten replications of every setting of the reproduction. Both are in
seconds of processor time.
"""

import io
import itertools
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import side_by_side
from qocba_lib.experiments.paper.settings import EXPERIMENTS

RELEASE = "9d0ab71"
SERVER = """
import sys, time, warnings, pandas as pd, qocba_lib as qo
warnings.simplefilter("ignore")
small, long, longest = (qo.river_swim(states, 2) for states in (5, 25, 55))
thin, ample = (qo.simulate(small, [0.2, 0.8], n, seed=0) for n in (300, 10_000))
wide = qo.simulate(qo.dose_finding(200, 5), 0.2, 10**6, seed=0)
repairs = qo.simulate(qo.machine_replacement(), [0.8, 0.2], 10_000, seed=0)
lines = qo.Interpolation([0, 2, 4])
for line in sys.stdin:
    exec(line)
    print(time.process_time(), flush=True)
"""
ROWS = {
    f"{runs} runs of {name}, {river} river": (
        f"for seed in range({runs}): qo.explore({river}, qo.{name}(), {n}, seed=seed)"
    )
    for river, n, runs in [("small", 1_000, 10), ("long", 20_000, 4)]
    for name in ("QOCBA", "RobustQOCBA", "PSRL", "UCRL2")
} | {
    "500 of solve, small river": "for _ in range(500): qo.solve(small)",
    "50 of allocate, small river": "for _ in range(50): qo.allocate(small)",
    "10 of allocate, longest river": "for _ in range(10): qo.allocate(longest)",
    "simulate, 10⁷ steps": "qo.simulate(long, [0.15, 0.85], 10**7, seed=0)",
    "200 tables of normal intervals": "for _ in range(200): qo.infer(ample, 0.95).q.interval()",
    "200 intervals for χ*": "for _ in range(200): qo.infer(ample, 0.95).chi.interval()",
    "a table of 1,000 intervals": "qo.infer(wide, 0.8).q.interval()",
    "50 tables with anchors": "for _ in range(50): qo.infer(ample, 0.95, approximation=lines).q.se",
    "20 fits within a budget": "for _ in range(20): qo.infer_constrained(repairs, 0.9, 12).v.se",
    "10 sets of verdicts": "for _ in range(10): qo.infer(thin, 0.95).unsettled",
    "identify, small river": "qo.identify(small, max_steps=10**5, seed=0)",
}
ROWS |= {
    f"10 tables by {method}": (
        f"for _ in range(10): qo.infer(thin, 0.95, method={method!r}, seed=0).q.interval()"
    )
    for method in ("likelihood", "tie_safe", "bootstrap")
}


def server(folder: Path) -> "subprocess.Popen[str]":
    """A Python that imports the library in `folder`, and runs each line that it is sent."""
    return subprocess.Popen(
        [sys.executable, "-c", SERVER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
    )


def ask(process: "subprocess.Popen[str]", line: str) -> float:
    """Have it run a line, and return the processor time that it has used so far."""
    print(line, file=process.stdin, flush=True)
    if not (answer := process.stdout and process.stdout.readline()):
        sys.exit(f"This failed: {line}")
    return float(answer)


def logs(n: int = 10**6) -> Iterator[tuple[str, pd.DataFrame]]:
    """With 50 states and 4 actions. An episode has 20 steps."""
    rng = np.random.default_rng(0)
    states, actions = rng.integers(50, size=n), rng.integers(4, size=n)
    episode, step = np.divmod(np.arange(n), 20)
    episodes = {"episode": episode, "terminated": step == 19}
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(episode + 60 * step, "min")
    for kind, names in ("numbered", np.arange(50)), ("named", [f"level {i}" for i in range(50)]):
        labels = pd.Series(names)
        log = pd.DataFrame({"state": labels.array[states], "action": labels.array[actions]})
        log["reward"] = rng.normal(size=n).round(2)
        yield f"{kind} states", log.assign(next_state=np.roll(log.state, -1))
        yield f"{kind} states, episodes", log.assign(**episodes)
    yield "the same, with a counter of steps to check", log.assign(**episodes, step=step)
    yield "the same, with dates to check", log.assign(**episodes, date=dates)
    yield "the same, with dates as text", log.assign(**episodes, date=dates.astype(str))


def compare_reading(servers: list["subprocess.Popen[str]"], folder: Path) -> None:
    print("| log | source | today | release | today / release |")
    for (name, log), source in itertools.product(logs(), ["DataFrame", "CSV"]):
        path = str(folder / "log")
        log.to_csv(path, index=False) if source == "CSV" else log.to_pickle(path)
        for x in servers:
            ask(x, f"log = {path!r}" if source == "CSV" else f"log = pd.read_pickle({path!r})")
        times = [[-ask(x, "") + ask(x, "qo.read_log(log)") for x in servers] for _ in range(6)][1:]
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        ratio = statistics.median(a / b for a, b in times)
        print(f"| {name} | {source} | {ours:.2f} | {theirs:.2f} | {ratio:.2f} |", flush=True)


def compare_reproducing(servers: list["subprocess.Popen[str]"], runs: int = 10) -> None:
    for x in servers:
        ask(x, "from numpy.random import default_rng")
        ask(x, "from qocba_lib.experiments.paper import runs, settings")
    print("| experiment | today | release | today / release |")
    spent = {}
    for name, listed in EXPERIMENTS.items():
        if name == "figure3":  # It draws Figure 2's runs.
            continue
        spent[name] = np.zeros(2)
        for i, (side, x) in itertools.product(range(len(listed(False))), enumerate(servers)):
            ask(x, f"setting = settings.EXPERIMENTS[{name!r}](False)[{i}]")
            began = ask(x, "runs.replication(setting, default_rng(0))")  # It fills the caches.
            line = f"for k in range({runs}): runs.replication(setting, default_rng([0, k]))"
            spent[name][side] += ask(x, line) - began
    for name, (ours, theirs) in (spent | {"all": sum(spent.values())}).items():
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    commit = next((x for x in sys.argv[1:] if not x.startswith("--")), RELEASE)
    archive = subprocess.check_output(["git", "archive", commit, "qocba_lib"])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
        with server(Path.cwd()) as ours, server(Path(folder)) as theirs:
            if "--logs" in sys.argv:
                compare_reading([ours, theirs], Path(folder))
            elif "--paper" in sys.argv:
                compare_reproducing([ours, theirs])
            else:
                for name, line in ROWS.items():
                    sides = (partial(ask, x, line) for x in (ours, theirs))
                    side_by_side(name, *sides, turns=15)
