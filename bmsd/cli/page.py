"""Lines and tables on standard output."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bmsd.digits import rounded

_PIPE_WIDTH = 120


class Page:
    """Prints whatever it is given as plain text: names from users' files are no markup, and hold no control codes."""

    def __init__(self) -> None:
        self._console = Console(highlight=False)
        if not self._console.is_terminal:
            self._console.width = _PIPE_WIDTH

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(Text(_printable(text), style), soft_wrap=True)

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A heading that starts with ">" is set to the right, with its column."""
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for heading in headings:
            table.add_column(
                Text(heading.lstrip(">")), justify="right" if heading.startswith(">") else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*(Text(_printable(_field(value))) for value in row))
        if table.row_count:
            self.line()
            self._console.print(table)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)


def _field(value: object) -> str:
    if isinstance(value, float):
        return rounded(value, 4)
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
