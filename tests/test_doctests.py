"""The examples in the docstrings run, each module's in a scratch folder."""

import doctest
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from gnuradio import polarlattice as pl

PACKAGE = Path(__file__).resolve().parent.parent / "python" / "polarlattice"
MODULES = [
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix("__init__").strip(".")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(f".{name}", pl.__name__)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(module, extraglobs={"np": np, "pl": pl}, optionflags=flags)
    assert result.attempted and not result.failed
