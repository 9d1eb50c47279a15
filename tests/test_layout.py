"""Which of the top folders may import which. import-linter holds the layers inside bmsd."""

import ast

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "bmsd": set(),
    "harness": {"bmsd"},
    "benchmarks": {"bmsd", "harness"},
    "papers": {"bmsd", "harness"},
    "tools": {"bmsd", "harness"},
    "tests": {"bmsd", "harness", "papers", "tools"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_below_it(folder):
    forbidden = MAY_IMPORT.keys() - MAY_IMPORT[folder] - {folder}
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert [(str(path), name) for path in paths for name in imported_by(path) if name in forbidden] == []
