"""Downloads as the platforms give them, zipped or not."""

import io
import json
import os
import zipfile

import pytest

from qocba_lib.cli.downloads import LATE, read_download
from qocba_lib.cli.main import main
from qocba_lib.cli.marking.assignments import read_assignments
from qocba_lib.cli.submissions import read_student
from tests.cli.handing_in import ANSWERS, NAME, ROOT, WRONG, Draft, table

COURSE = read_assignments(ROOT / "solutions")
DONE, DRAFT, BLANK = (
    json.dumps(Draft(x).notebook).encode()
    for x in (ANSWERS, ANSWERS | {"ex-1-2-answer": WRONG}, {})
)
WHEN, LATER = "attempt_2026-03-01-10-00-00", "attempt_2026-03-01-10-00-05"
FILE = "_assignsubmission_file_"


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name, (2026, 3, 1, 12, 0, 0)), data)
    return content.getvalue()


def unzipped(files, folder):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
        os.utime(folder / name, (1e9, 1e9))
    return folder


def read(path, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    students, warnings = read_download(path, scratch)
    return {x.name: read_student(x, COURSE, scratch) for x in students}, warnings


def work(student):
    return sorted(x.path.read_bytes() for x in student.copies.get(1, []))


LAYOUTS = {
    "Canvas": (
        {
            f"kimjo_31_700_{NAME}": DONE,
            "kimjo_LATE_32_701_01_mdps-1.ipynb": DRAFT,
            "李明_33_702_work.zip": zipped({"a/b.zip": zipped({"Untitled.ipynb": DONE})}),
            "group1_34_703_01_mdps.ipynb.txt": DONE,
            "late_35_text.html": b"<p>Sorry</p>",
            "LATE_anon_a1B2c_705_7_8_x.ipynb": DONE,
        },
        {"kimjo_31": [DONE], "kimjo_32": [DRAFT], "李明_33": [DONE], "group1_34": [DONE]}
        | {"late_35": [], "anon_a1B2c": [DONE]},
    ),
    "Moodle": (
        {
            f"Jo Kim_11{FILE}/{NAME}": DRAFT,
            f"Jo Kim_11{FILE}/01_mdps (1).ipynb": DONE,
            "Jo Kim_11_assignsubmission_onlinetext_/onlinetext.html": b"Here",
            "Jo Kim_12_assignsubmission_file/w.zip": zipped({NAME: DONE}),
            "Jo Kim_12_assignsubmission_onlinetext/onlinetext.html": b"Here",
            "Zoë_13_assignsubmission_onlinetext_/onlinetext.html": b"Sorry",
        },
        {f"Jo Kim_11{FILE}": [DONE, DRAFT], "Jo Kim_12_assignsubmission_file": [DONE]}
        | {"Zoë_13_assignsubmission_onlinetext_": []},
    ),
    "Moodle without folders": (
        {f"Jo Kim_11{FILE}{NAME}": DONE, f"Team 1_2{FILE}1_2_3.ipynb": DRAFT},
        {f"Jo Kim_11{FILE}": [DONE], f"Team 1_2{FILE}": [DRAFT]},
    ),
    "Blackboard": (
        {
            f"HW_1_2_jo_kim_{WHEN}.txt": b"Name: Jo Kim (jo_kim)\r\nAssignment: HW_1_2\r\n",
            f"HW_1_2_jo_kim_{WHEN}_{NAME}": DONE,
            f"HW_1_2_jo_kim_{LATER}_w.zip": zipped({NAME: DRAFT}),
            f"HW_1_2_al_kim_{WHEN}_{NAME}": DONE,
            f"HW_1_2_007_{WHEN}.txt": b"Name: Jo Kim (007)\n",
            "HW_1_2_ria_poging_2026-03-01-10-00-00.txt": "Naam: Rïa (ria)".encode("cp1252"),
            f"HW_1_2_ria_poging_2026-03-01-10-00-00_{NAME}": DONE,
        },
        {"jo_kim": [DRAFT], "al_kim": [DONE], "007": [], "ria": [DONE]},
    ),
    "GitHub Classroom": (
        {
            f"hw-1-ann/exercises/{NAME}": DRAFT,
            f"hw-1-ann/solutions/{NAME}": DONE,
            f"hw-1-ann/exercises/.ipynb_checkpoints/{NAME}": DONE,
            f"hw-1-bo/{NAME}": BLANK,
            "hw-1-bo/mine.ipynb": DONE,
            "hw-1-cy/.git/HEAD": b"",
        },
        {"hw-1-ann": [DRAFT], "hw-1-bo": [DONE], "hw-1-cy": []},
    ),
    "a zip each": (
        {"ann.zip": zipped({f"a/{NAME}": DONE, "b/c.txt": b""}), "bo.ZIP": zipped({NAME: DRAFT})},
        {"ann": [DONE], "bo": [DRAFT]},
    ),
}


@pytest.mark.parametrize("packing", ["folder", "folder in folder", "zip", "Finder", "zip in zip"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_student_is_found_with_their_own_work(tmp_path, layout, packing):
    files, expected = LAYOUTS[layout]
    path = tmp_path / "download"
    if packing.startswith("folder"):
        unzipped(files, path if packing == "folder" else path / "hw-1-submissions")
    elif packing == "Finder":
        litter = {f"__MACOSX/week/._{name}": b"\0" for name in files} | {"week/.DS_Store": b""}
        path.write_bytes(zipped({f"week/{name}": x for name, x in files.items()} | litter))
    else:
        path.write_bytes(zipped(files if packing == "zip" else {"inner.zip": zipped(files)}))
    students, warnings = read(path, tmp_path)
    assert {name: work(x) for name, x in students.items()} == {
        name: sorted(x) for name, x in expected.items()
    }
    assert warnings == []
    for name, student in students.items():
        if name in ("kimjo_32", "anon_a1B2c"):
            assert student.notes == [LATE]
        elif name.startswith(("late", "Zoë")):
            assert student.notes[0].startswith("No notebook to mark is among the files: ")
        else:
            assert student.notes == []


@pytest.mark.parametrize(
    "names",
    [
        [f"ann/a/{NAME}", f"ann/b/{NAME}"],
        [f"ann/kimjo_31_700_{NAME}"],
        [f"cs_101_2026_ann/{NAME}", f"cs_101_2026_bo/{NAME}"],
        ["ann/hw_1_2026_a.ipynb", "ann/hw_2_2026_a.ipynb", "bo/hw_1_2026_a.ipynb"],
        [f"submissions/{NAME}"],
    ],
)
def test_a_folder_is_a_student_of_that_name_whatever_it_holds(tmp_path, names):
    students, _ = read(unzipped(dict.fromkeys(names, DONE), tmp_path / "in"), tmp_path)
    assert list(students) == sorted({name.split("/")[0] for name in names})
    assert all(work(x) == [DONE] for x in students.values())


def test_other_files_with_numbers_in_their_names_are_not_students(tmp_path):
    own = {NAME: DONE, "fig_1_2_a.png": b"", "fig_2_2_a.png": b""}
    files = {f"ann/{name}": x for name, x in own.items()} | {"marks_2026_03_01.csv": b""}
    files |= {"bo.zip": zipped(own), "cy.zip": zipped({"hw_1_2026_a.ipynb": DONE})}
    students, _ = read(unzipped(files, tmp_path / "in"), tmp_path)
    found = {name: (work(x), x.notes) for name, x in students.items()}
    assert found == dict.fromkeys(["ann", "bo", "cy"], ([DONE], []))


def test_a_folder_of_clones_is_a_class_under_any_name(tmp_path):
    files = {f"hw/{who}/{name}": DONE for who in "ab" for name in (NAME, ".git/HEAD")}
    assert list(read(unzipped(files, tmp_path / "in"), tmp_path)[0]) == ["a", "b"]


def test_a_download_that_was_unpacked_beside_itself_has_no_student_twice(tmp_path):
    files, expected = LAYOUTS["Canvas"]
    students, _ = read(unzipped(files | {"all.zip": zipped(files)}, tmp_path / "in"), tmp_path)
    assert {name: work(x) for name, x in students.items()} == expected


@pytest.mark.parametrize(("gap", "expected"), [(2, [DONE, DRAFT]), (60, [DRAFT]), (-60, [DONE])])
def test_dates_decide_only_if_they_are_apart(tmp_path, gap, expected):
    folder = unzipped({"a/1.ipynb": DONE, "a/2.ipynb": DRAFT}, tmp_path / "in")
    os.utime(folder / "a/2.ipynb", (1e9, 1e9 + gap))
    assert work(read(folder, tmp_path)[0]["a"]) == sorted(expected)


def test_what_cannot_be_read_is_named_and_stops_nobody(tmp_path):
    deep = zipped({NAME: DONE})
    for _ in range(40):
        deep = zipped({"z.zip": deep})
    files = {
        f"a/../../{NAME}": DONE,
        str(tmp_path / "absolute.ipynb"): DONE,
        "..\\up.ipynb": DONE,
        "b/w.zip": zipped({NAME: DONE})[:-30],
        "c/w.zip": zipped({NAME: DONE}).replace(b"nbformat", b"NBformat"),
        "d/w.zip": deep,
        "e/w.7z": b"7z",
        f"f\\{NAME}": DONE,
    }
    (tmp_path / "in.zip").write_bytes(zipped(files))
    students, warnings = read(tmp_path / "in.zip", tmp_path)
    assert list(students) == list("abcdef")
    causes = (
        "points outside",
        "not a zip file",
        "cannot be unpacked",
        "too many zips",
        "files: w.7z",
    )
    for name, cause in zip("abcde", causes, strict=True):
        assert not work(students[name])
        assert cause in students[name].notes[0]
    assert work(students["f"]) == [DONE]
    assert ["points outside" in x for x in warnings] == [True, True]
    assert not list(tmp_path.rglob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.thorough
def test_the_best_copy_is_marked_and_both_are_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {f"kimjo_31_700_{NAME}": DRAFT, "kimjo_31_699_01_mdps (1).ipynb": DONE}
    files |= {f"kimal_LATE_32_701_{NAME}": DRAFT, "kimbo_33_702_scan.pdf": b"%PDF"}
    (tmp_path / "in.zip").write_bytes(zipped(files))
    assert main(["grade", "in.zip", "--feedback", "back"]) == 0
    al, bo, jo = table(tmp_path / "grades.csv")
    assert [x["total"] for x in (al, bo, jo)] == ["5", "0", "7"]
    assert al["notes"] == LATE
    assert "scan.pdf" in bo["notes"]
    told = "the copy of chapter 1 with the best marks counts: kimjo_31_699_01_mdps (1).ipynb"
    assert told in jo["notes"]
    assert told in (tmp_path / "back/students/kimjo_31/01_mdps.html").read_text(encoding="utf-8")
