"""Exports with lines that belong neither to the heading nor to the data. Those lines are emptied."""

import itertools
import re

from bmsd.tables.layout import SEPARATORS, is_value, split_line

_MAX_LEVELS = 3


def without_toa5_extras(head: list[str]) -> list[str]:
    """Campbell's TOA5 has a row of units in free text, the time's being TS, and then one of how each was sampled."""
    head = list(head)
    filled = [k for k, line in enumerate(head) if re.search(r"\w", line)]
    for units_at, sampling_at in itertools.pairwise(filled[1:]):
        separator = max(SEPARATORS, key=head[units_at].count)
        if "TS" in head[units_at] and "TS" in (
            units := [each.strip() for each in split_line(head[units_at], separator)]
        ):
            if not any(map(is_value, split_line(head[sampling_at], separator))):
                head[units_at] = separator.join('"[]"' if unit == "TS" else f'"[{unit}]"' for unit in units)
                head[sampling_at] = ""
            break
    return head


def record_indent(head: list[str]) -> re.Pattern[str] | None:
    """How the lines of records start, in a table such as Neware's that nests records in steps and steps in cycles.

    Each level has a heading, and its heading and rows start with more empty fields than those of the level above.
    """
    lines = [line for line in head if line.strip()]
    for separator in SEPARATORS:
        empty = f'(?:(?:"")?{re.escape(separator)})'
        indents = [found[0].count(separator) if (found := re.match(f"{empty}+", line)) else 0 for line in lines]
        deepest = next((k for k, indent in enumerate(indents[:-1]) if indent and indents[k + 1] < indent), 0)
        levels = range(max(deepest - _MAX_LEVELS + 1, 0), deepest + 1)
        headings = [k for k in levels if lines[k:] and not any(map(is_value, split_line(lines[k], separator)))]
        nested = len({indents[k] for k in headings}) > 1 and headings[-1] == deepest
        if nested and 2 * sum(indent >= indents[deepest] for indent in indents) > len(indents):
            return re.compile(f"{empty}{{{indents[deepest]}}}")
    return None
