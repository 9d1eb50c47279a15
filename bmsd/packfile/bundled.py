"""The packs that come with bmsd: a folder each, with a pack file and a DBC."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "dbc" if (_PACKAGE / "dbc").is_dir() else _PACKAGE.parent / "dbc"
"""Inside the package when installed from a wheel; beside it in a checkout."""


def bundled_packs() -> dict[str, Path]:
    """The pack file of each, by name."""
    return {path.parent.name: path for path in sorted(FOLDER.glob("*/pack.toml"))}
