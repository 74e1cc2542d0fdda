"""What the words of a header say of their columns. A doubt is a ValueError that names both ways."""

import re
from collections.abc import Mapping, Sequence

from ftps.io._numbers import is_missing, is_number, whole_number
from ftps.io._text import shown


def _pairs(words: str) -> list[list[str]]:
    return [pair.split("/") for pair in words.split()]


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile("|".join(words.split()))


# These mark a row as a header. The others could name nodes, and count only in a known header.
_SURE_ENDS = _pairs("source/target from/to src/dst node1/node2 nodea/nodeb var1/var2")
_SURE_ENDS += _pairs("row/col row/column")
_SHORT_ENDS = _pairs("i/j u/v")
_STEMS = ("", "node", "id", "nodeid", "vertex", "name", "label", "index")
_SIDES = _pairs("source/target from/to src/dst src/tgt src/dest source/destination")
_SIDES += _pairs("origin/destination sender/receiver von/nach")
_KINDS = ("node", "vertex", "var", "v", "id", "gene", "protein", "item", "spin", "site", "user")
_ENDS = [
    *_SURE_ENDS,
    *_SHORT_ENDS,
    *([a + stem, b + stem] for stem in _STEMS for a, b in _SIDES),
    *([stem + a, stem + b] for stem in _STEMS[1:] for a, b in _SIDES),
    *([kind + a, kind + b] for kind in _KINDS for a, b in ("01", "12", "ab", "ij")),
]
# Which may be anything else, so that the other columns have to be accounted for.
_LOOSE_ENDS = _pairs("a/b x/y head/tail start/end parent/child")

_WEIGHT = _any_of("(edge)?weights? couplings? value w")
_AMOUNT = _any_of(".*weights? wt jij strength score cost count corr(elation)? rating distance")
_ROW_NUMBER = _any_of(r"index idx (unnamed|level)\d+ row(id|names?|num|number|no)? eid")
_EDGE_NUMBER = _any_of("(edge|link)(id|no|nr|num|number|idx|index)")
_COUNTER = _any_of("n no nr num number s?no obs edge link")  # if its cells do count the rows
_TIME = _any_of("(unix|date)?(time(stamp)?s?|ts) date epoch year month week day hour period")
_TAG = _any_of("ids? u?uid key labels? lbl type kind category class group colou?r")
_REMARK = _any_of("notes? comments? remarks? description")
_NODE = _any_of("(node|var|variable|vertex|item|spin|site|symptom)s?(id|name|label)? names? i")
_FIELD = _any_of("h hi fields? values? thresholds? bias estimate intercept tau theta weight")
_SPREAD = _any_of("se sd std(err|error|dev)? error variance p(value)? lower upper")
_LEFT_OUT = "the numbers under {} were left out, so each weight is 1"


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _is(heading: str, *kinds: re.Pattern[str]) -> bool:
    return any(kind.fullmatch(_plain(heading)) for kind in kinds)


def _words(heading: str) -> list[str]:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", re.sub(r"[(\[].*", "", heading))
    return [word.lower() for word in words] or [""]


def _is_no_node(heading: str) -> bool:
    """Whether it heads a row number or a time, as edge_no, createdAt and "Time (s)" do."""
    *start, last = _words(heading)
    if last in ("at", "utc", "ms", "created", "updated") or _is(last, _TIME):
        return True
    return _is(heading, _ROW_NUMBER, _EDGE_NUMBER, _TIME) or start[:1] in (["time"], ["date"])


def is_no_amount(heading: str) -> bool:
    """Whether it heads an id, a time or a label."""
    *start, last = _words(heading)
    if _is(heading, _AMOUNT) or _is(last, _AMOUNT, _WEIGHT):
        return False
    if _is_no_node(heading) or _is(last, _TAG, _REMARK) or _is(heading, _TAG):
        return True
    return last == "name" or start[:1] == ["id"] or (last in ("no", "idx") and bool(start))


def is_weight(heading: str) -> bool:
    return heading == "J" or _is(heading, _WEIGHT, _AMOUNT)


def _find_pair(headings: Sequence[str], pairs: list[list[str]]) -> list[int] | None:
    # Beside j, J is the coupling.
    words = ["" if each == "J" and "j" in headings else _plain(each) for each in headings]
    return next(([*map(words.index, pair)] for pair in pairs if set(pair) <= set(words)), None)


def name_the_ends(cells: Sequence[str], surely: bool = False) -> bool:
    pairs = _SURE_ENDS if surely else _ENDS
    return not any(map(is_number, cells)) and _find_pair(cells, pairs) is not None


def name_a_role(cells: Sequence[str]) -> bool:
    """Whether they are single words, and one heads a weight, row numbers, a time or a label."""
    roles = (_is(cell, _WEIGHT) or is_no_amount(cell) for cell in cells)
    return all(map(str.isidentifier, cells[not cells[0] :])) and (not cells[0] or any(roles))


def are_short_ends(cells: Sequence[str]) -> bool:
    return _find_pair(cells, _SHORT_ENDS) is not None


def count_rows(cells: Sequence[str]) -> bool:
    first = int(cells[0] == "1")
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def has_fractions(cells: Sequence[str]) -> bool:
    return any(is_number(cell) and whole_number(cell) is None for cell in cells)


def edge_columns(
    headings: Sequence[str], columns: Sequence[Sequence[str]]
) -> tuple[list[int], str | None]:
    """The places of the two ends and of any weight; and what was guessed, if anything."""
    places = [place for place, each in enumerate(headings) if place or each not in ("", "...1")]
    ends = _find_pair(headings, _ENDS)
    is_counter = headings[0] == "#" or _is(headings[0], _COUNTER)
    if is_counter and not ends and len(places) > 2 and count_rows(columns[0]):
        places = places[1:]
    ends, rivals = (ends, None) if ends else _unnamed_ends(headings, columns, places)
    others = {headings[place]: columns[place] for place in places if place not in ends}
    weight, guess = choose_weight(others)
    leads = 0 not in ends and weight == headings[0] and not is_weight(weight)
    if leads and len(columns[0]) > 1 and count_rows(columns[0]):
        return ends, _LEFT_OUT.format(shown(weight))
    rest = [place for place in places if place not in ends and headings[place] == weight]
    if len(rest) > 1:
        raise ValueError(f"it is unclear which column is the weight, as two are {shown(weight)}")
    if rivals:
        a, b, c, d = (shown(headings[place]) for place in (*ends, *rivals))
        guess = f"the ends were taken to be {a} and {b}, but may be {c} and {d}"
    return ends + rest, guess


def choose_weight(columns: Mapping[str, Sequence[str]]) -> tuple[str | None, str | None]:
    """The heading of the weight among the columns that are no ends, and what was guessed.

    The lists of words only shape the guess: unless a known heading settles it, there is a warning.
    """
    weights = [each for each in columns if _is(each, _WEIGHT)]
    weights = weights or [each for each in columns if not is_no_amount(each)]
    if len(weights) > 1:
        first, second = map(shown, weights[:2])
        raise ValueError(f"it is unclear which column is the weight, {first} or {second}")
    for weight in weights:
        guess = f"the column {shown(weight)} was taken as the weight"
        return weight, None if is_weight(weight) or weight == "2" else guess  # as pandas heads it
    numeric = [shown(each) for each, cells in columns.items() if any(map(is_number, cells))]
    return None, _LEFT_OUT.format(" and ".join(numeric)) if numeric else None


def _unnamed_ends(
    headings: Sequence[str], columns: Sequence[Sequence[str]], places: list[int]
) -> tuple[list[int], list[int] | None]:
    """The first two columns that are nothing else, and any other pair that could be the ends."""
    for others in (
        [_is(each, _WEIGHT) for each in headings],
        [_is(each, _AMOUNT) for each in headings],
        [_is_no_node(each) for each in headings],
    ):
        rest = [place for place in places if not others[place]]
        places = rest if len(rest) > 1 else places
    if len(places) < 2:
        raise ValueError("the header names no two columns of nodes")
    rest = [place for place in places if not _is(headings[place], _TAG)]
    if len(places) > 3 and headings[0] == "X" and count_rows(columns[0]):
        rest = rest[1:]
    if len(rest) < 2 or has_fractions(columns[rest[1]]):
        return places[:2], None
    if len(rest) == 3:
        stems = [_plain(headings[place]) for place in rest]
        if stems[2][:-1] != stems[0][:-1] and (stems[1], stems[2][-1:]) == (
            stems[2][:-1] + "1",
            "2",
        ):
            return rest[1:], None  # as in r,actor1,actor2
        if loose := _find_pair(headings, _LOOSE_ENDS):
            return loose, None
    ids = [_words(headings[place])[-1] == "id" for place in rest[:2]]
    has_weight = any(_is(each, _WEIGHT) for each in headings)
    if len(rest) > 2 and not all(ids) and (has_weight or ids[0]):  # noqa: SIM102
        if all(whole_number(cell) is not None for place in rest[:3] for cell in columns[place]):
            return rest[:2], rest[1:3]
    # In id,friend,years an id is a node, and in id,gene,partner it is not.
    for tag in set(places[:2]) - set(rest) if len(rest) == 2 else ():
        first, second = (columns[place] for place in rest)
        is_open = is_number(columns[tag][0]) == is_number(first[0]) and is_number(second[0])
        is_counter = count_rows(columns[tag]) and could_be_ends(first, second)
        if is_open and not is_counter and not _find_pair(headings, _LOOSE_ENDS):
            is_numbered = len(places) < len(headings) and could_be_ends(first, second)
            return (rest, places[:2]) if is_numbered else (places[:2], rest)
    return rest[:2], None


def could_be_ends(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two columns hold nodes of one kind, with no loop and no pair twice."""
    pairs = {frozenset(pair) for pair in zip(first, second, strict=True)}
    is_simple = len(pairs) == len(first) and all(len(pair) == 2 for pair in pairs)
    return is_simple and is_number(first[0]) == is_number(second[0])


def speak_of_a_field(headings: Sequence[str]) -> bool:
    """Whether the words are headings for sure, where they could be a title."""
    names = any(not each or _is(each, _NODE, _TAG, _ROW_NUMBER) for each in headings)
    return names and (len(headings) > 2 or any(_is(each, _FIELD) for each in headings))


def field_columns(headings: Sequence[str], columns: Sequence[Sequence[str]]) -> tuple[int, int]:
    """The places of the names and of the values."""
    places = range(len(headings))
    filled = [[cell for cell in cells[:50] if not is_missing(cell)] for cells in columns]
    numeric = [k for k in places if 2 * sum(map(is_number, filled[k])) >= len(filled[k]) > 0]
    words = [k for k in places if filled[k] and k not in numeric and not _is(headings[k], _REMARK)]
    distinct = [k for k in words if len(set(columns[k])) == len(columns[k])]
    choices = [k for k in words if _is(headings[k], _NODE)]
    choices += [k for k in distinct if k < max(numeric, default=0)]
    choices += [k for k in numeric if _is(headings[k], _NODE)]
    choices += distinct
    choices += [k for k in numeric if _plain(headings[k]) in ("id", "label", "index", "idx")]
    name = [*choices, *words, 0][0]
    values = [k for k in numeric if k != name and (k or headings[k])]
    values = [k for k in values if not is_no_amount(headings[k]) and not _is(headings[k], _NODE)]
    values = [k for k in values if _is(headings[k], _FIELD)] or values
    if not choices and not words and _is(headings[0], _FIELD):
        values.insert(0, 0)
    if len(values) > 1:
        a, b = (shown(headings[k]) for k in values[:2])
        raise ValueError(f"it is unclear which column is the field, {a} or {b}")
    if not values or _is(headings[values[0]], _SPREAD):
        raise ValueError("no column is headed as a field's values are")
    return name, values[0]
