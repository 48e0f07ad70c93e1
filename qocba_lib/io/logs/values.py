"""What the text of a cell means: a number, an amount of money, a label, or true or false."""

import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from qocba_lib.model.inputs.labels import plain
from qocba_lib.numerics.arrays import Floats, Ints, Mask

Where = Callable[[int], str]
TRUE = {"true", "t", "yes", "y", "1", "1.0", "1,0", "wahr", "vrai", "verdadero", "ja", "oui"}
FALSE = {"false", "f", "no", "n", "0", "0.0", "0,0", "falsch", "faux", "falso", "nein", "non"}
SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"}
MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "null", "(null)", "<na>", r"\n"}
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # From full-width forms to ASCII.
SIGN = re.compile(
    r"(?:US|CA?|AU?|NZ|HK|MX|NT|[RS])?\$|(?:CN|JP)?¥|[¢£֏৳฿\u20a0-\u20c0＄￡￥￦円元]|kr\.?|zł|Kč|Ft"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF"
)
_DIGITS = r"[.,]?\d(?:[\d.,'’\s]*\d)?"
AMOUNT = re.compile(  # Once the sign is out: (5), -5, 5-, 5, and the dash that stands for 0.
    rf"\(\s*({_DIGITS})\s*\)|[-−]\s*({_DIGITS})|({_DIGITS})\s*[-−]|\+?\s*({_DIGITS})|[-–—]"
)
MINUS_AFTER = re.compile(r"^[ \t]*([.,]?\d[\d.,'’ \xa0\u202f]*)[-−][ \t]*$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Coded:
    """A column with few different values: row i holds `texts[codes[i]]`."""

    codes: Ints
    texts: list[str]
    scale: tuple[str, ...] = ()  # Its ordered categories, if it has any.
    tuples: tuple[Hashable, ...] = ()  # The cells that are labels as they stand.


def as_text(cell: object) -> str:
    """A typed cell of a workbook or a DataFrame, as text that has only one reading."""
    if isinstance(cell, float | np.floating):
        text = "" if np.isnan(cell) else str(cell)
        return text + "0" * bool(re.fullmatch(grouped("."), text))
    return "" if cell is None else str(plain(cell) if type(cell) is tuple else cell)


def is_absent(text: str) -> bool:
    return text.strip().casefold() in MISSING


def grouped(separator: str) -> str:
    """The pattern of a whole number with this separator between its thousands."""
    return rf"[-+−]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def decimal_mark(
    columns: dict[str, list[str]], delimiter: str | None, where: Where, money: str
) -> str:
    """Point or comma, from the first number that can be read in one way only.

    Each column is a list of blocks, with one cell a line. `money` is a cell that had a currency.
    """

    def first(pattern: str, mark: str, names: Iterable[str] = columns) -> tuple[str, str] | None:
        for blocks in map(columns.__getitem__, names):
            for k, block in enumerate(blocks):
                if mark in block and (found := re.search(pattern, block, re.MULTILINE)):
                    before = sum(b.count("\n") + 1 for b in blocks[:k]) + block.count(
                        "\n", 0, found.start()
                    )
                    return found[0].strip(), where(before)
        return None

    def proof(mark: str) -> str:
        """The last mark in a number, unless it may be separating thousands."""
        thousands = rf"[ \t]*{grouped(mark)}[ \t]*$"
        return rf"^(?!{thousands})[-+−\d .,'\xa0\u202f]*[{mark}]\d+(?:[eE][-+]?\d+)?[ \t]*$"

    point, comma = first(proof("."), "."), first(proof(","), ",")
    if point and comma:
        raise ValueError(
            f"At {point[1]}, {point[0]} has a decimal point, but at {comma[1]}, {comma[0]} has a "
            "decimal comma. Use one of them throughout."
        )
    if point or comma:
        return "." if point else ","
    usual = "," if delimiter == ";" else "."  # Semicolons are used where the comma is taken.
    doubtful = _other(usual)
    if money:  # It seldom has three decimals, so 1.200 € is in doubt in any file. $1,200 is not.
        doubtful = "." if usual == "." and re.search(r"[$£¥₹][-−(\s]*\d", money) else ".,"
    for mark in ".,":
        names = [name for name in columns if mark in doubtful or (name, mark) == ("count", usual)]
        if doubt := first(rf"^[ \t]*{grouped(mark)}[ \t]*$", mark, names):
            raise ValueError(
                f"At {doubt[1]}, {doubt[0]} may have decimals or thousands. Say which mark is the "
                "decimal one, with decimal='.' or decimal=','."
            )
    return usual


def _number(text: str, decimal: str) -> str | None:
    """The text as Python writes numbers, or None if it is no number."""
    text = text.strip().replace("−", "-")
    separators = _other(decimal) + " '’\xa0\u202f"
    if re.fullmatch(rf"{grouped(separators)}(?:[{decimal}]\d*)?", text):
        text = re.sub(f"[{separators}]", "", text)
    if re.fullmatch(rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?", text):
        return text.replace(decimal, ".")
    return None


def to_numbers(name: str, blocks: list[str], decimal: str, where: Where) -> Floats:
    """A missing value is NaN."""
    parts: list[Floats] = []
    for block in blocks:
        try:
            if _other(decimal) in block or "_" in block:  # Python would read 1_0 as 10.
                raise ValueError
            cells = block.replace(decimal, ".").split("\n")
            parts.append(np.array([cell or "nan" for cell in cells], dtype=float))
        except ValueError:  # Go through it cell by cell.
            cells = block.split("\n")
            numbers = ["nan" if is_absent(cell) else _number(cell, decimal) for cell in cells]
            if None in numbers:
                cell = cells[i := numbers.index(None)].strip()
                place = where(sum(map(len, parts)) + i)
                fault = f"{cell[:40]!r}, which is not a number with the decimal mark {decimal!r}"
                raise unreadable(place, name, fault) from None
            parts.append(np.array(numbers, dtype=float))
    return np.concatenate(parts)


def to_flags(name: str, column: Coded, where: Where, excused: Mask) -> Mask:
    """A blank is false, if the column marks only the true rows, or if its row is `excused`."""
    words = [text.strip().translate(NARROW).casefold() for text in column.texts]
    if name == "terminated" and not any(words):
        raise ValueError(
            "The column terminated is blank. If it holds formulas, open the workbook and save it. "
            "If nothing ends, pass columns={'terminated': None}."
        )
    known = TRUE | FALSE | (set() if FALSE & set(words) else {""})
    unknown = np.array([word not in known for word in words])[column.codes]
    for i in np.flatnonzero(unknown & ~excused)[:1]:
        text = column.texts[column.codes[i]].strip()
        raise ValueError(
            f"At {where(i)}, {name} is {repr(text) if text else 'missing'}. Write TRUE, yes or 1, "
            f"or FALSE, no or 0. To leave the column out, pass columns={{{name!r}: None}}."
        )
    return np.array([word in TRUE for word in words])[column.codes]


def to_label(text: str, decimal: str) -> Hashable:
    """An int, a float, or the name itself. '3.0' is 3, and '1E5' is a name."""
    digits = text if text.isascii() else text.translate(NARROW)
    number = _number(digits, decimal) or ("," not in digits and _number(digits, "."))
    if not number or re.fullmatch(r"\d+[eE]\d+", number):
        return text
    value = Decimal(number)
    return int(value) if value == value.to_integral_value() else float(value)


def without_currency(
    columns: dict[str, list[str]], where: Where
) -> tuple[dict[str, list[str]], str]:
    """The same blocks with no currency or brackets, and the first cell that had a currency.

    Full-width digits become plain ones, and a minus after its number goes in front.
    """
    seen: dict[str, tuple[str, int]] = {}

    def plain(cell: str, row: int) -> str:
        sign = SIGN.search(cell)
        if sign and re.search(r"\d", cell[: sign.start()]) and re.search(r"\d", cell[sign.end() :]):
            return cell
        amount = AMOUNT.fullmatch(SIGN.sub("", cell, count=1).strip())
        if not amount or not (sign or amount[1]):
            return cell  # It is no money, and is read or refused as it stands.
        if sign:
            seen.setdefault(sign[0], (cell.strip(), row))
        form = amount.lastindex
        return "-" * (form < 4) + amount[form] if form else "0"

    result: dict[str, list[str]] = {name: [] for name in columns}
    for name, blocks in columns.items():
        row = 0
        for block in blocks:
            block = block if block.isascii() else block.translate(NARROW)
            if "-" in block or "−" in block:
                block = MINUS_AFTER.sub(r"-\1", block)
            if name != "count" and block.encode().translate(None, b"0123456789.,+-eE \n"):
                block = "\n".join(plain(x, i) for i, x in enumerate(block.split("\n"), row))
            result[name].append(block)
            row += block.count("\n") + 1
    if len(seen) > 1:
        one, other, *_ = (f"{where(i)}, {x} is in {sign}" for sign, (x, i) in seen.items())
        raise ValueError(f"At {one}, but at {other}. Convert them to one currency.")
    return result, next((cell for cell, _ in seen.values()), "")


def unreadable(place: str, name: str, fault: str) -> ValueError:
    return ValueError(f"At {place}, the {name} is {fault}. {cure(name)}")


def cure(name: str) -> str:
    """Removing a row can lose an ending's reward, or join two steps that were apart."""
    if name.startswith("next_state"):
        return (
            "If the episode ended there, keep the row and its reward, and mark it TRUE in a column "
            "terminated. If it was only cut short, leave that step out. Naming the episodes with "
            "columns={'episode': ...} does that for you."
        )
    return "Correct it. The row may be removed only if each row has its own next_state."
