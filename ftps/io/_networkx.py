"""The dictionaries of attributes that NetworkX writes after the two ends of an edge."""

import re
from collections.abc import Sequence

from ftps.io._headings import choose_weight
from ftps.io._text import Text, shown

_DICTIONARY = re.compile(r"\{(?:'.*)?\}(?=[ \t]*$)", re.MULTILINE)
_NUMBER = r"[{{ ]'({})': (?:np\.\w+\()?([^,(){{}}'\n]+)\)?(?=\}}|, ')"


def unpack_weights(text: Text, columns: Sequence[str | int] | None) -> Sequence[str | int] | None:
    """Put each edge's weight in place of its dictionary, and return `columns` to suit that.

    An attribute is treated as a column with its name for a heading.
    """
    if not (first := _DICTIONARY.search(text.content)):
        return columns
    line, weight = text.line_at(first.start()), "weight"
    if columns and isinstance(columns[-1], str):
        weight, columns = columns[-1], [*columns[:-1], 2]
        if f"'{weight}': " not in text.content:
            raise text.error(line, f"columns has {shown(weight)}, but no edge has that attribute")
    elif "'weight': " not in text.content and len(columns or ()) != 2:
        numbers = re.findall(_NUMBER.format(r"[^'\n]*"), text.content)
        settle = "pass columns=(0, 1, name) for the weight, or columns=(0, 1) for none"
        try:
            chosen, guess = choose_weight({k: [v] for k, v in numbers if not v.isalpha()})
        except ValueError as doubt:
            raise text.error(line, f"{doubt}; {settle}") from None
        if guess:
            text.warn(line, f"{guess}; {settle}")
        weight = chosen or weight
    key, find = f"'{weight}': ", re.compile(_NUMBER.format(re.escape(weight))).search

    def weight_in(data: re.Match[str]) -> str:
        # An attribute that is there but is no number stays, for the reader to refuse.
        return found[2] if (found := find(data[0])) else data[0] if key in data[0] else "1"

    text.content = _DICTIONARY.sub(weight_in, text.content)
    return columns
