"""The labels of states and actions, from one column or from several, and their order."""

import re
import unicodedata
from collections.abc import Callable, Hashable

import numpy as np

from qocba_lib.display.reports import listing
from qocba_lib.io.logs.headers import parts
from qocba_lib.io.logs.tables import Table
from qocba_lib.io.logs.values import (
    NARROW,
    SPREADSHEET_ERRORS,
    Coded,
    cure,
    grouped,
    is_absent,
    to_label,
    unreadable,
)
from qocba_lib.model.inputs.labels import Found, Labels, found
from qocba_lib.numerics.arrays import Ints, Mask

MAYBE_MISSING = {"none", "?", "-", "."}  # These are honest names too.
UNSEEN = re.compile(  # A terminal's colour code, markup, and characters that leave no mark.
    r"(\x1b|_x001b_)\[[\d;]*[a-z]|_x00[01].?_|\*\*\b|\b\*\*|</?(b|i|em|strong)>|&nbsp;"
    r"|[\0-\x1f\x7f-\x9f\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]"
)
LEAST_REPEATS = 5  # Fractional labels that recur so often, on average, are a grid and no continuum.


def to_labels(table: Table, used: dict[str, Mask]) -> tuple[Found, Ints]:
    """The labels that some roles share, in order, and an index into them by role and row.

    Rows that are not `used` in a role get the index −1.
    """
    columns = {role: names for role in used if (names := parts(table.coded, role))}
    if len(set(map(len, columns.values()))) > 1:
        raise ValueError("In columns=, state and next_state must name equally many columns.")
    pieces = [
        _part(table, {name: used[role] for role, name in zip(columns, names, strict=True)})
        for names in zip(*columns.values(), strict=True)
    ]
    if len(pieces) == 1:
        return pieces[0]
    rows = pieces[0][1].copy()
    kept = rows >= 0
    key = np.zeros_like(rows[kept])
    for labels, index in pieces:  # Numbered afresh each time, so that the key cannot overflow.
        _, firsts, key = np.unique(
            key * len(labels) + index[kept], return_index=True, return_inverse=True
        )
    rows[kept] = key
    tuples = tuple(zip(*([x[i] for i in index[kept][firsts]] for x, index in pieces), strict=True))
    return found(tuples, tuples if any(x.scale for x, _ in pieces) else ()), rows


def _part(table: Table, used: dict[str, Mask]) -> tuple[Found, Ints]:
    """`to_labels` for one column in each role."""
    if whole := _whole_numbers([table.coded[name] for name in used], list(used.values())):
        return whole
    index: dict[Hashable, int] = {}
    first_text: dict[Hashable, tuple[str, str, int]] = {}
    respelled: list[str] = []
    columns, where = [table.coded[name] for name in used], table.where
    read, rows = _reader(table, list(used)), np.full((len(used), len(columns[0].codes)), -1)
    for name, column, places in zip(used, columns, rows, strict=True):
        kept = slice(None) if used[name].all() else used[name]
        firsts = np.full(len(column.texts), len(places))
        np.minimum.at(firsts, codes := column.codes[kept], np.arange(len(places))[kept])
        known, spellings = np.full(len(column.texts), -1), dict[Hashable, str]()
        for code in np.flatnonzero(firsts < len(places)).tolist():
            text, row = _clean(column.texts[code]), int(firsts[code])
            if not text or text in SPREADSHEET_ERRORS:
                fault = f"the spreadsheet error {text}" if text else "missing"
                raise unreadable(where(row), name, fault)
            label = read(text)
            other = first_text.setdefault(label, (text, name, row))[0]
            if isinstance(label, float) and other != text:
                raise ValueError(
                    f"At {where(row)}, the {name} {text} might be {other}. Spell it one way."
                )
            twin = spellings.setdefault(label, text)
            if twin := _respelling(text, twin, other):
                respelled.append(
                    f"At {where(row)}, the {name} {text} is taken to be the same as {twin}, since "
                    "they are equal as numbers. If they are different codes, put a letter before "
                    "each. Otherwise spell it one way."
                )
            known[code] = index.setdefault(label, len(index))
        places[kept] = known[codes]

    fractional = np.array([*(isinstance(label, float) for label in index), False])
    repeats = fractional.any() and np.sum(fractional[rows[0]] * table.numbers.get("count", 1))
    if repeats < LEAST_REPEATS * fractional.sum():
        text, name, row = next(first_text[label] for label in index if isinstance(label, float))
        raise ValueError(
            f"At {where(row)}, the {name} is {text}. Fractions that seldom repeat look like "
            "continuous values. Put them in bins, for instance with pandas.cut, or give them names."
        )
    table.doubts.extend(respelled[:1])
    note_twins(table, list(index))
    _note_doubts(table, first_text)
    scales = [tuple(dict.fromkeys(read(_clean(x)) for x in column.scale)) for column in columns]
    labels = _ordered(table, list(index), scales)
    return labels, np.append(np.argsort([index[label] for label in labels]), -1)[rows]


def _respelling(text: str, beside: str, elsewhere: str) -> str:
    """Another spelling of one number: any in the same column, and in others, by leading zeros."""
    if text == beside == elsewhere:
        return ""
    own, near, far = (x.translate(NARROW) for x in (text, beside, elsewhere))
    padded = own != far and any(re.match(r"0\d", x) for x in (own, far))
    return beside if own != near else elsewhere if padded else ""


def _whole_numbers(columns: list[Coded], used: list[Mask]) -> tuple[Found, Ints] | None:
    """`_part`, if every cell holds only digits, with no 0 in front. None of those can be odd."""
    values, present = [], []
    for column, rows in zip(columns, used, strict=True):
        digits = "".join(column.texts)
        if column.scale or not (digits.isascii() and digits.isdigit()):
            return None
        if max(map(len, column.texts)) > 18 or re.search(r",0\d", "," + ",".join(column.texts)):
            return None
        values.append(np.array([int(text or -1) for text in column.texts]))
        codes = column.codes if rows.all() else column.codes[rows]
        present.append(values[-1][np.bincount(codes, minlength=len(column.texts)) > 0])
    labels = np.unique(np.concatenate(present))
    if (labels < 0).any():  # A blank.
        return None
    places = np.empty((len(used), len(used[0])), dtype=np.int64)
    for x, column, rows, out in zip(values, columns, used, places, strict=True):
        labels.searchsorted(x).take(column.codes, out=out, mode="clip")  # That mode needs no copy.
        out[~rows] = -1
    return Found(labels.tolist()), places


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def _reader(table: Table, names: list[str]) -> Callable[[str], Hashable]:
    """From text to label. Beside a label such as 0.5, the point in 1.125 is a decimal one."""
    tuples = {_clean(str(x)): x for name in names for x in table.coded[name].tuples}
    points = not table.decimal_given and any(
        "." in text
        and re.fullmatch(r"[-+−]?\d*\.\d+", text)
        and not re.fullmatch(grouped("."), text)
        for name in names
        for text in map(_clean, table.coded[name].texts)
    )
    return lambda text: (
        tuples.get(text) or to_label(text, "." if points and _two_readings(text) else table.decimal)
    )


def _two_readings(text: str) -> bool:
    return text.count(".") == 1 and bool(re.fullmatch(grouped("."), text))


def _ordered(table: Table, labels: list[Hashable], scales: list[Labels]) -> Found:
    """By the ordered categories that hold most of the labels. Any others come after those."""
    present = set(labels)
    scale = max(scales, key=lambda x: len(present.intersection(x)))
    others = found(present.difference(scale))
    if not scale or (others and found(scale) == scale):
        return found(labels)
    result = found(labels, scale + others)
    orders = [tuple(label for label in x if label in present) for x in scales]
    if others or any(found(order, result) != order for order in orders):
        table.doubts.append(
            "The ordered categories do not give all the states one order, so it is taken to be "
            f"{listing(result)}. Give state and next_state the same categories."
        )
    return result


def _note_doubts(table: Table, first_text: dict[Hashable, tuple[str, str, int]]) -> None:
    """Of the first label that may be a missing value, and the first that may be a fraction."""
    lone = sum(isinstance(x, str) for x in first_text) == 1 < len(first_text)
    for text, name, row in first_text.values():
        suspect = lone or name.startswith("next_state")  # Among numbers, or never a state.
        if is_absent(text) or (suspect and text.casefold() in MAYBE_MISSING):
            table.doubts.append(
                f"At {table.where(row)}, the {name} {text!r} is read as a name, but may stand for "
                f"a missing value. {cure(name)} If it is a name, choose another."
            )
            break
    for label, (text, name, row) in first_text.items():
        if not table.decimal_given and _two_readings(text) and label != to_label(text, "."):
            table.doubts.append(
                f"At {table.where(row)}, the {name} {text} is read as {label}, with a point "
                "between thousands. If that is right, pass decimal=','. If it is a fraction, pass "
                f"decimal='.', or write {text.replace('.', ',')}."
            )
            break


def note_twins(table: Table, labels: list[Hashable]) -> None:
    seen: dict[str, Hashable] = {}
    for label in labels:
        text = f"{label:.6g}" if isinstance(label, float) else str(label)
        text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text)  # A tuple that NumPy wrote.
        text = re.sub(r"^([\d.]+)-$", r"-\1", unicodedata.normalize("NFKC", text).casefold())
        for plain in dict.fromkeys(
            " ".join(UNSEEN.sub(x, text).split()).strip(".") for x in ("", " ")
        ):
            plain = {"false": "0", "true": "1"}.get(plain, plain)
            if (twin := seen.setdefault(plain, label)) != label:
                table.doubts.append(f"{twin!r} and {label!r} look alike, but are kept apart.")
                return
    for label in [x for x in labels if isinstance(x, str) and re.search(r"[\0-\x1f]", x)][:1]:
        table.doubts.append(
            f"{label!r} holds a tab, a line break, a colour code or the like, and is kept apart "
            "from any label that would look alike without it. If that is a mistake, remove it."
        )
