"""Set up the course, then open it or test it. Needs only Python 3.11 or later.

python run.py [OPTIONS]           open the tour in JupyterLab; options go to JupyterLab
python run.py test                run ruff, mypy, pytest and nbval
python run.py grade SUBMISSIONS   mark a class's exercises; the same as `qocba grade`
python run.py reproduce [NAME]    rerun the paper's experiments; the same as `qocba reproduce`
python run.py refresh [NOTEBOOK]  re-execute the notebooks named, or all; remake the exercises
python run.py lock                pin the dependencies anew in requirements.txt (needs uv)
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent
EXECUTED = ["notebooks", "solutions"]


def say(message: str) -> None:
    print(f"==> {message}", flush=True)


def interpreter(root: Path) -> Path:
    return root / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def fingerprint(root: Path) -> str:
    """What an install depends on. The folder is part of it, as the install is editable."""
    pins = [(root / name).read_bytes() for name in ("requirements.txt", "pyproject.toml")]
    return hashlib.sha256(b"\0".join([os.fsencode(root), *pins])).hexdigest()


@contextlib.contextmanager
def one_at_a_time(root: Path) -> Iterator[None]:
    """Hold a lock. SQLite's works on every system, and ends with the process that held it."""
    with contextlib.closing(sqlite3.connect(root / ".venv.lock", timeout=0)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            sys.exit("Another run.py is installing into .venv. Try again when it has finished.")
        yield


def install_step(message: str, command: list[str], root: Path) -> None:
    say(message)
    if subprocess.call(command, cwd=root) != 0:
        sys.exit("Set-up failed; the cause is above. Mend it and run the same command again.")


def set_up(root: Path) -> Path:
    """Bring .venv up to date, and return its interpreter.

    A finished install leaves a stamp. A first install also leaves a marker until it ends, so
    the next run can tell a half-made environment, which it replaces, from one that is in use
    and may hold the reader's own packages, which it only updates.
    """
    folder, python = root / ".venv", interpreter(root)
    stamp, unfinished = folder / "course-installed", folder / "course-unfinished"
    wanted = fingerprint(root)
    if python.exists() and stamp.exists() and stamp.read_text(encoding="utf-8") == wanted:
        return python

    with one_at_a_time(root):
        stamp.unlink(missing_ok=True)
        if unfinished.exists() or not python.exists():
            start_afresh(folder, unfinished)
            install_step("Creating .venv", [sys.executable, "-m", "venv", str(folder)], root)
        pip = [str(python), "-m", "pip", "install", "--disable-pip-version-check"]
        install_step(
            "Installing the pinned packages (a few minutes, once)",
            [*pip, "--requirement", "requirements.txt"],
            root,
        )
        install_step("Installing qocba_lib", [*pip, "--no-deps", "--editable", "."], root)
        unfinished.unlink(missing_ok=True)
        stamp.write_text(wanted, encoding="utf-8")
    return python


def start_afresh(folder: Path, unfinished: Path) -> None:
    """Leave nothing in the folder but the marker, unless it is not an environment at all."""
    folder.mkdir(exist_ok=True)
    contents = [path for path in folder.iterdir() if path != unfinished]
    if contents:
        if not (unfinished.exists() or (folder / "pyvenv.cfg").exists()):
            sys.exit(f"{folder} is not a Python environment. Move it away, then run this again.")
        say("The environment in .venv is unfinished or has lost its Python: making it again")
    unfinished.touch()
    for path in contents:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def environment(python: Path) -> dict[str, str]:
    """The variables of an activated environment, whose kernel wins over the user's others."""
    path = os.pathsep.join([str(python.parent), os.environ.get("PATH", os.defpath)])
    return {**os.environ, "PATH": path, "JUPYTER_PREFER_ENV_PATH": "1"}


def lab(python: Path, options: list[str]) -> int:
    server = subprocess.Popen(
        [str(python), "-m", "qocba_lib.cli", "lab", str(ROOT), *options], cwd=ROOT
    )
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches JupyterLab, which asks first.
    signal.signal(signal.SIGTERM, lambda *_: server.terminate())
    return server.wait()


def test(python: Path) -> int:
    checks = {
        "ruff check": ["ruff", "check", "."],
        "ruff format": ["ruff", "format", "--check", "."],
        "mypy": ["mypy"],
        "pytest": ["pytest", "--numprocesses=2", "--dist=loadfile"],
        "nbval": [
            "pytest",
            "--nbval",
            "--nbval-current-env",
            "--numprocesses=2",
            "--dist=loadscope",
            *EXECUTED,
        ],
    }
    failed = []
    for name, arguments in checks.items():
        say(name)
        if subprocess.call([str(python), "-m", *arguments], cwd=ROOT, env=environment(python)):
            failed.append(name)
    say(f"FAILED: {', '.join(failed)}" if failed else "All checks passed")
    return 1 if failed else 0


def refresh(python: Path, notebooks: list[str]) -> int:
    every = [str(path) for folder in EXECUTED for path in sorted((ROOT / folder).glob("*.ipynb"))]
    tools = [["refresh.py", *(notebooks or every)], ["exercises.py"]]
    return max(
        subprocess.call(
            [str(python), str(ROOT / "tools" / script), *names], env=environment(python)
        )
        for script, *names in tools
    )


def lock() -> int:
    if shutil.which("uv") is None:
        sys.exit("Pinning needs uv on the PATH: pip install uv")
    command = ["uv", "pip", "compile", "pyproject.toml", "--all-extras", "--universal", "--quiet"]
    command += ["--python-version=3.11", "--no-annotate", "--output-file=requirements.txt"]
    return subprocess.call([*command, "--custom-compile-command=python run.py lock"], cwd=ROOT)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):
        sys.exit(f"The course needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    if arguments in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    if not arguments or arguments[0].startswith("-"):
        return lab(set_up(ROOT), arguments)
    if arguments == ["test"]:
        return test(set_up(ROOT))
    if arguments[0] == "refresh":
        return refresh(set_up(ROOT), arguments[1:])
    if arguments[0] in ("grade", "reproduce"):
        python = set_up(ROOT)
        command = [str(python), "-m", "qocba_lib.cli", *arguments]
        return subprocess.call(command, env=environment(python))
    if arguments == ["lock"]:
        return lock()
    sys.exit(f"Unknown command: {' '.join(arguments)}\n\n{__doc__}")


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. Run the same command again to go on.")
