"""What the book may replace, and fetch. tests/browser/test_book.py builds it."""

import pytest

from tools.book import mathjax
from tools.book.__main__ import publish


def site(folder, *names):
    folder.mkdir()
    for name in names:
        (folder / name).write_text(folder.name)
    return folder


def test_a_new_build_replaces_the_old_one_and_nothing_else(tmp_path):
    publish(
        site(tmp_path / "first", "index.html", "old.html"), out := site(tmp_path / "o", "CNAME")
    )
    publish(site(tmp_path / "second", "index.html"), out)
    assert {x.name: x.read_text() for x in out.glob("[!.]*")} == {
        "CNAME": "o",
        "index.html": "second",
    }


def test_somebody_elses_page_is_not_replaced(tmp_path):
    with pytest.raises(ValueError, match="not from this book"):
        publish(
            site(tmp_path / "new", "a.html", "index.html"), site(tmp_path / "mine", "index.html")
        )
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["mine"]


def test_mathjax_must_be_there_and_be_the_right_one(tmp_path, monkeypatch):
    monkeypatch.setenv("NPM_CONFIG_REGISTRY", tmp_path.as_uri())
    with pytest.raises(ValueError, match="save it as"):
        mathjax.unpack(tmp_path / "out", tmp_path / "cache")
    (tmp_path / "mathjax/-").mkdir(parents=True)
    (tmp_path / "mathjax/-" / mathjax.PACKAGE).write_text("something else")
    with pytest.raises(ValueError, match="checksum differs"):
        mathjax.unpack(tmp_path / "out", tmp_path / "cache")
    assert not (tmp_path / "cache").exists()
