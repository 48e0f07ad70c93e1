"""Which of a table's columns are the log's."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from qocba_lib.display.reports import listing
from qocba_lib.io.logs.times import DATE
from qocba_lib.model.inputs import checks

K = TypeVar("K")
_SEPARATORS = re.compile(r"[\s_.\ufeff\u200b-]+")
REQUIRED = ("state", "action", "reward", "next_state")
OPTIONAL = ("cost", "terminated", "truncated", "episode", "unit", "time", "count")
ONLY_IF_NAMED = ("unit", "time", "count")  # Such a heading often means something else.
KEYS = ("unit", "episode", "time")  # They put the rows in order, and may be part of a state too.
NEAR_MISSES = {  # Such a column may mean something else, such as a time limit, so it is not taken.
    "terminated": r"(is|episode)?(dones?|termin(als?|ated?|ations?)|end(ed)?|finished|gameover)",
    "cost": r"costs",
    "count": r"(row|obs|transition|visit|total)?counts?(of.*|\(.*\))?|freq(s|uency|uencies)?|tally"
    r"|(n|num|number)?(of)?(times|occurrences|rows|cases|transitions|visits)"
    r"|n|nobs|num|cnt|size|weights?|anzahl|0",  # pandas heads a tally "size", or 0.
    "next_state": r"(next|new|to)(s|state|obs|observation)?|(s|state)(next|after|prime|'|2)",
}
NUMBER = r"(id|nr|no|num(ber)?|index|idx)?"
COUNTER = rf"(t|(time|env|episode)?step|period|round|turn|tick|frame|seq(uence)?){NUMBER}"
GOING_ON = (  # Such a column is 0 at an ending.
    r"discounts?(factor)?|gamma|masks?|(not|non)(dones?|termin[a-z]+|final)|(is)?alive"
    r"|p?cont(inues?|inuation)?"
)
SPARE = {  # Such a column is read, to see whether its values bear the suspicion out.
    "episode": r"episode",  # Beside next_state it changes no count, but says what is independent.
    "terminated": rf"{GOING_ON}|(done|terminal|end)flag|(is|has|episode)?(last(step)?|final|over"
    r"|absorb(ed|ing)|dead|died|deaths?|churn(ed)?|stop(ped)?|exit(ed)?|completed?|ends|ending"
    r"|endofepisode|eoe|term)",
    "truncated": r"(is|info)?(time(limit|outs?|dout)(truncated|reached)?|trunc(ated|ations?|s)?"
    r"|cutoff|censored|last(step)?|first(step)?|resets?|newepisode|episodestarts?)",
    "time": rf"{COUNTER}|(time|date|datetime|timestamp|ts|hour|day|week|month|quarter|year(month)?"
    rf"|wave|visit|cycle|stage|datum|zeit|tag|woche|monat|jahr|fecha|mois){NUMBER}(utc|[(\[].*)?"
    r"|(event|log|obs|unix)(time|date)|(creat|record|logg|observ)edat|time(s|ms|sec)",
}
LOSS = (
    r"(costs?|loss(es)?|penalt(y|ies)|expenses?|expenditures?|regrets?|(down|wait(ing)?) ?time"
    r"|delays?|latency|co[uû]ts?|cost[eo]s?|custos?)"
)
GAIN = r"reward|profit|gain|revenue|saving|saved|avoided|benefit|minus|^neg|^-"


def heading_key(name: object) -> str:
    """'Next State', 'next-state' and 'nextState' are one name."""
    return _SEPARATORS.sub("", unicodedata.normalize("NFKC", str(name)).casefold())


def parts(names: Iterable[str], role: str) -> list[str]:
    """The columns that make up a role, such as the state: none, one or several."""
    return [name for name in names if name.split()[0] == role]


class Wanted:
    """The heading to look for, for each of the log's columns."""

    def __init__(self, columns: Mapping[str, object] | None) -> None:
        columns = {} if columns is None else columns
        checks.check_type("columns", columns, Mapping)
        for name in columns:
            if name not in REQUIRED + OPTIONAL:
                raise ValueError(
                    f"columns has the key {name!r}. Its keys are among {REQUIRED + OPTIONAL}, and "
                    "its values are your headings, as in {'reward': 'Profit'}."
                )
        self.taken = {
            heading_key(x)
            for h in columns.values()
            for x in (h if isinstance(h, list | tuple) else [h])
        }
        usual = {
            name: name
            for name in REQUIRED + OPTIONAL
            if name in REQUIRED
            or (heading_key(name) not in self.taken and name not in ONLY_IF_NAMED)
        }
        self.headings = {
            name: heading
            for name, heading in (usual | dict(columns)).items()
            if heading is not None or name in ("state", "action", "reward")
        }
        if not self.headings.keys() & {"next_state", "episode", "unit", "time"}:
            raise ValueError("columns leaves out both next_state and episode. One is needed.")
        self.named = set(columns)

    def sought(self, keys: set[str]) -> dict[str, object]:
        """The heading of each column that is needed, or is there to be used, in such a header."""
        headings = {
            name: heading
            for name, heading in self.headings.items()
            if name in REQUIRED or name in self.named or name in keys
        }
        tally = "count" in headings
        ordered = "episode" in headings or (headings.keys() & {"unit", "time"} and not tally)
        if ordered and "next_state" not in self.named and "nextstate" not in keys:
            del headings["next_state"]
        if "next_state" not in headings and not ordered:
            headings["episode"] = "episode"  # So that it is missed.
        needless = "next_state" in headings and (tally or "unit" not in headings)
        if needless and "episode" not in self.named:
            headings.pop("episode", None)
        for name in ("state", "action", "next_state", "episode", "unit"):
            several = headings.get(name)  # A tuple may be one heading, in a MultiIndex.
            if isinstance(several, list | tuple) and several and heading_key(several) not in keys:
                del headings[name]
                headings |= {f"{name} (column {part!r})": part for part in several}
        return headings

    def distance(self, row: Sequence[object]) -> tuple[int, bool]:
        """How many columns a row lacks as a header. Of two logs, one with next_state is nearer."""
        keys = set(map(heading_key, row))
        sought = self.sought(keys)
        lacks = sum(heading_key(heading) not in keys for heading in sought.values())
        return lacks, not lacks and not parts(sought, "next_state")


@dataclass(frozen=True)
class Header:
    """All the `names` in the header, and the `places` of the log's columns among them.

    `unsaid` are the roles in `SPARE` that an unused column might have. `loss` is the reward's
    heading if it sounds like something to minimise, or else None.
    """

    names: Sequence[object]
    places: dict[str, int]
    doubts: list[str]
    unsaid: Collection[str]
    loss: object

    def spare(self, row: Sequence[object]) -> dict[str, int]:
        """The places of such columns, under names like "time? 'Date'", given the first row."""
        return {
            f"{role}? {name!r}": i
            for role in self.unsaid
            for i, name in enumerate(self.names)
            if i not in self.places.values()
            and (
                re.fullmatch(SPARE[role], heading_key(name))
                or (role == "time" and i < len(row) and DATE.match(str(row[i]).strip()))
            )
        }


def find_header(
    rows: Mapping[K, Sequence[object]], wanted: Wanted, where: Callable[[K], str]
) -> tuple[K, Header]:
    """The first row that has every required column. An error describes the closest."""
    filled = {
        key: n for key, row in rows.items() if (n := sum(bool(str(x).strip(" ,;\t")) for x in row))
    }
    if not filled:
        raise ValueError("It is empty.")
    wide = [key for key in filled if filled[key] >= 3]  # No other can be a header.
    far = {key: wanted.distance(rows[key]) for key in wide}
    if not any(lacks == 0 for lacks, _ in far.values()):
        far = {key: wanted.distance(rows[key]) for key in filled}
    best = min(far, key=lambda key: (far[key], -filled[key] if far[key][0] else 0))
    names, keys = rows[best], [heading_key(name) for name in rows[best]]
    headings = wanted.sought(set(keys))
    if lacks := [name for name, heading in headings.items() if heading_key(heading) not in keys]:
        sought = " or ".join(repr(headings[name]) for name in lacks)
        shown = listing((repr(name)[:40] for name in names), most=12)
        hint = ""
        if lacks == ["next_state"]:
            hint = (
                " Or, if the rows are in order, name their episodes with columns={'episode': ...}."
            )
        elif "reward" in lacks and any(map(_is_loss, names)):
            hint = " The reward is maximised, so a cost must be negated first."
        raise ValueError(
            f"At {where(best)}, there is no column {sought}. The headings are {shown}. "
            f"Name yours with columns={{{lacks[0].split()[0]!r}: ...}}." + hint
        )
    for heading in headings.values():
        if keys.count(heading_key(heading)) > 1:
            raise ValueError(f"At {where(best)}, two columns are headed {heading!r}. Rename one.")
    places = {name: keys.index(heading_key(heading)) for name, heading in headings.items()}
    here, there = ({places[x] for x in parts(places, role)} for role in ("state", "next_state"))
    fixed = len(here & there) if here != there else 0  # Parts of a state that never change.
    own = [i for name, i in places.items() if name.split()[0] not in KEYS]
    if len(set(own)) < len(own) - fixed:
        raise ValueError(
            f"One column would serve twice, in {headings}. Give each role its own column, with "
            "columns=."
        )
    if "count" in places and parts(places, "episode"):
        raise ValueError(
            "Rows of counts have no order, so a log cannot have both count and episode. Give each "
            "row its next_state and leave episode out, or give each step a row and leave count out."
        )
    doubts = []
    for name, pattern in NEAR_MISSES.items():
        for i, key in enumerate(keys):
            unused = name not in places and name not in wanted.named and i not in places.values()
            if unused and re.fullmatch(pattern, key):
                doubts.append(
                    f"The column {names[i]!r} is not used. If it should be, pass "
                    f"columns={{{name!r}: {names[i]!r}}}, and if not, columns={{{name!r}: None}}."
                )
    if "terminated" in places and re.fullmatch(GOING_ON, keys[places["terminated"]]):
        doubts.append(
            f"The column {headings['terminated']!r} is taken to be true at an ending. If it is 0 "
            "there, add a column terminated that is its opposite."
        )
    unsaid = [role for role in SPARE if role not in places and role not in wanted.named]
    ordered = parts(places, "episode") or (parts(places, "unit") and "count" not in places)
    loss = names[places["reward"]] if _is_loss(names[places["reward"]]) else None
    return best, Header(names, places, doubts, [x for x in unsaid if ordered or x != "time"], loss)


def _is_loss(heading: object) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(heading)).casefold().strip()
    named = re.search(rf"\b(total)?{LOSS}\b|kosten", words) or re.fullmatch(
        LOSS, heading_key(heading)
    )
    return bool(named) and not re.search(GAIN, words)
