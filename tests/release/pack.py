"""Pack what a user of a release would have, made by that release's own code. From a clone's root:

python -m tests.release.pack COMMIT
"""

import doctest
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import nbformat


def parameters(function):
    """Each one's name, its kind, and whether it must be given."""
    listed = inspect.signature(function).parameters.values()
    return [[x.name, x.kind.name, x.default is x.empty] for x in listed]


def interface(modules):
    """The public functions, classes and members, as "module:name" or "module:name.member"."""
    found = {}
    for module in modules:
        own = [k for k, x in vars(module).items() if inspect.getmodule(x) is module]
        for name in getattr(module, "__all__", own):
            value = getattr(module, name)
            members = vars(value) if inspect.isclass(value) else {}
            for path, x in {name: value, **{f"{name}.{k}": members[k] for k in members}}.items():
                if not any(part.startswith("_") for part in path.split(".")):
                    plain = inspect.isfunction(x) or inspect.isfunction(members.get("__init__"))
                    known = plain and (x is value or inspect.isfunction(x))
                    found[f"{module.__name__}:{path}"] = parameters(x) if known else None
    return found


def examples(modules):
    """The programs in the README, the docs and the docstrings."""
    pages = [Path("README.md"), *sorted(Path("docs").glob("*.md"))]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    found = {"docs": "\n".join(x for x in blocks if "address" not in x)}  # Of a cluster.
    for module in modules:
        for test in doctest.DocTestFinder().find(module):
            if lines := [x.source for x in test.examples if x.exc_msg is None]:
                used = set(re.findall(r"(?<![.\w])\w+", "".join(lines))) & set(vars(module))
                imports = [f"from {module.__name__} import {name}\n" for name in sorted(used)]
                found[test.name] = "".join(imports + lines)
    return found


def course(folder):
    """A reader's folder, with every exercise answered. It is cut down to what a test needs."""
    from qocba_lib.cli.main import main

    main(["lab", str(folder), "--copy-only"])
    for path in sorted(folder.glob("exercises/[0-9]*.ipynb")):
        notebook, solved = (nbformat.read(x, 4) for x in (path, folder / "solutions" / path.name))
        answers = {cell.id: cell.source for cell in solved.cells}
        for cell in notebook.cells:
            if cell.metadata.get("nbgrader", {}).get("solution"):
                cell.source = re.sub(r".*(BEGIN|END) SOLUTION.*\n?", "", answers[cell.id])
        nbformat.write(notebook, path)
    for path in folder.glob("notebooks/*.ipynb"):
        notebook = nbformat.read(path, 4)
        code = [x.source for x in notebook.cells if x.cell_type == "code"]
        notebook.cells = [nbformat.v4.new_code_cell(source) for source in code]
        nbformat.write(notebook, path)
    for name in "solutions", "docs/figures":
        shutil.rmtree(folder / name)
    main(["grade", str(folder.parent), "--output", str(folder.parents[1] / "marks.csv")])


def fill(folder):
    """This runs in the release's own tree."""
    import qocba_lib

    listed = pkgutil.walk_packages(qocba_lib.__path__, "qocba_lib.")
    names = [x.name for x in listed if not x.name.endswith("__main__")]
    modules = [qocba_lib, *map(importlib.import_module, names)]
    public = [qocba_lib, *(x for x in modules if x.__name__.split(".")[1:-1] == ["teaching"])]
    course(folder / "class" / "reader")
    contents = {"interface": interface(public), "examples": examples(modules)}
    (folder / "programs.json").write_text(json.dumps(contents, indent=1), encoding="utf-8")


if __name__ == "__main__":
    commit, here = sys.argv[1], Path(__file__).resolve().parent
    with tempfile.TemporaryDirectory() as tree, tempfile.TemporaryDirectory() as packed:
        archive = subprocess.check_output(["git", "archive", commit])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree)
        shutil.copy(__file__, tree)
        command = [sys.executable, "-c", f"import pack; pack.fill(pack.Path({packed!r}))"]
        subprocess.run(command, cwd=tree, env=os.environ | {"PYTHONPATH": tree}, check=True)
        shutil.make_archive(str(here / commit), "zip", packed)
