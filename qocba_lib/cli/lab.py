"""`qocba lab`: copy the course to a folder, and open it in JupyterLab."""

import os
import re
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qocba_lib.cli.course import COURSE, Editions, copy_course
from qocba_lib.cli.paths import same_file

TOUR = "notebooks/00_tour.ipynb"
# These hide Jupyter's news and nbgrader's menus. They also bind the keys for slides, since
# jupyterlab-deck's own wait for a focus that JupyterLab no longer gives to the notebook.
SETTINGS = Path(__file__).parent / "jupyter"
WIDGET = "application/vnd.jupyter.widget-view+json"
OURS = "here when you run this cell in JupyterLab."


def lab(folder: Path, copy_only: bool, options: Sequence[str] = ()) -> None:
    folder = folder.expanduser().resolve()
    written, kept = copy_course(folder)
    if written or copy_only:
        print(f"The course is in {folder}. Files written: {written}.", flush=True)
    for name in kept:
        print(
            f"Kept your {name}. To get the course's version too, rename yours and run this again.",
            flush=True,
        )
    if not same_file(folder, COURSE) and (changed := Editions(COURSE).changed()):
        print(_advice(changed, folder), flush=True)
    if not copy_only:
        _serve(folder, options)


def _advice(changed: list[str], folder: Path) -> str:
    lines = [f"You have changed these in the clone itself. From now on, work in {folder}."]
    for name in changed:
        copy = folder / name
        same = copy.is_file() and copy.read_bytes() == (COURSE / name).read_bytes()
        lines.append(f"  {name}: {'carried over' if same else 'your copy of it differs'}")
    lines.append("`git stash` puts the clone's changes aside, so that `git pull` works again.")
    return "\n".join(lines)


def activated() -> dict[str, str]:
    """The variables of an activated environment, whose kernel wins over the user's others."""
    return {
        "PATH": _in_front("PATH", sysconfig.get_path("scripts")),
        "JUPYTER_PREFER_ENV_PATH": "1",
    }


def _in_front(variable: str, folder: str) -> str:
    return os.pathsep.join(filter(None, [folder, os.environ.get(variable)]))


def _serve(folder: Path, options: Sequence[str]) -> None:
    from jupyterlab.labapp import LabApp  # Slow to import, so it waits until here.

    os.environ.update(activated())
    os.environ["JUPYTER_CONFIG_PATH"] = _in_front("JUPYTER_CONFIG_PATH", str(SETTINGS))
    arguments = [f"--ServerApp.root_dir={folder}", f"--LabApp.default_url=/lab/tree/{TOUR}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in options:
        arguments.append("--allow-root")  # As in a container.
    print("Starting JupyterLab. Press Ctrl-C twice to stop it.", flush=True)
    server = LabApp.initialize_server([*arguments, *options])
    server.contents_manager.register_pre_save_hook(forget_widgets)
    server.start()


def forget_widgets(model: dict[str, Any], **_: object) -> None:
    """A hook before saving. A widget cannot outlive its kernel, so ours leave a line of text.

    Otherwise the notebook would reopen with "model not found". Finished progress bars leave
    nothing. Other widgets stay, and so do all of them if the notebook stores its widgets' state.
    """
    notebook = model.get("content") if model.get("type") == "notebook" else None
    if not isinstance(notebook, dict) or "widgets" in notebook.get("metadata", {}):
        return
    for cell in notebook.get("cells", []):
        for output in list(cell.get("outputs", [])):
            data = output.get("data", {})
            text = "".join(data.get("text/plain", ""))
            if WIDGET in data and text.endswith(OURS):
                del data[WIDGET]
            elif WIDGET in data and re.fullmatch(r" *\d+%\|.*\[[\d:]+<.*\]", text):
                cell["outputs"].remove(output)
