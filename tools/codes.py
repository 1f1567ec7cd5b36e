"""Finds the codes of all notices, errors and warnings in the source."""

import ast
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
MAKERS = ("notice", "as_notice")


def all_codes() -> list[str]:
    """Every code that the library or the service can give, in alphabetical order."""
    return sorted({code for module in source_modules() for code in _codes_in(module)})


def source_modules() -> Iterator[ast.Module]:
    """The parsed modules of the library and the service."""
    return (ast.parse(path.read_text()) for folder in ("siglasso", "app") for path in (ROOT / folder).rglob("*.py"))


def _codes_in(module: ast.Module) -> Iterator[str]:
    """The literals that are a notice's first argument, or a class's `usual_code`."""
    for node in ast.walk(module):
        match node:
            case ast.Call(ast.Name(maker), [ast.Constant(str(code)), *_]) if maker in MAKERS:
                yield code
            case ast.Assign([ast.Name("usual_code")], ast.Constant(str(code))):
                yield code
