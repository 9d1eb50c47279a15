"""How a DBC says that a value is not to be trusted: a named raw value, or a flag beside it."""

from bmsd.commission.draft.hints import has
from bmsd.commission.draft.series import Series
from bmsd.packfile.names import Pattern, families
from bmsd.packfile.sources import VALID_IF, Condition

_PLACEHOLDERS = r"sna|n a|invalid|init\w*|error|fault\w*|unavailable|not avail\w*|unknown"
_GOOD = r"valid|ok|good"
_BAD = r"invalid|not|error|fault"
_MAX_FLAG_BITS = 2


def validity(series: Series) -> tuple[tuple[Condition, ...], tuple[str, ...]]:
    """The conditions for a series, and a note on each."""
    choices = dict(series.first.signal.choices or ())
    limit = 2**series.first.signal.length
    placeholders = tuple(raw for raw, name in choices.items() if has(str(name), _PLACEHOLDERS) and abs(raw) < limit)
    found = [(Condition(VALID_IF, None, placeholders, inverted=True), "")] if placeholders else []
    found += _flag(series)
    return tuple(condition for condition, _ in found), tuple(note for _, note in found if note)


def _flag(series: Series) -> list[tuple[Condition, str]]:
    """Find validity flags: one for each signal of the series, in the same message.

    Which value means "valid" comes from the DBC's names for the flag's values, or else from the flag's own name.
    """
    messages = {entry.message.name: entry.message for entry in series.members}.values()
    flags = {
        signal.name: signal
        for message in messages
        for signal in message.signals
        if signal.length <= _MAX_FLAG_BITS and has(signal.name, f"{_GOOD}|invalid")
    }
    own = {Pattern(series.signal, "").match(entry.signal.name) for entry in series.members}
    patterns = families(flags) if "{" in series.signal else [name for name in flags if series.signal in name]
    for text in patterns:
        pattern = Pattern(text, text)
        fitting = {numbers: flag for name, flag in flags.items() if (numbers := pattern.match(name))}
        if own <= set(fitting):
            flag = next(iter(fitting.values()))
            named = [
                raw for raw, name in (flag.choices or {}).items() if has(str(name), _GOOD) and not has(str(name), _BAD)
            ]
            good = named[0] if named else int(not has(flag.name, _BAD))
            basis = "the DBC says" if named else "its name suggests"
            return [(Condition(VALID_IF, text, (good,)), f"{text} is {good} for a valid value, as {basis}.")]
    return []
