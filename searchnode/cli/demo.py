"""A corpus that every machine has: the docstrings of Python's standard library."""

import ast
import os
import sysconfig
import warnings
from collections.abc import Iterator
from pathlib import Path

NOT_THE_LIBRARY = {"site-packages", "dist-packages", "test", "tests", "idlelib", "lib2to3"}
KINDS = {ast.Module: "module", ast.ClassDef: "class"}
Definition = ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef


def docstrings() -> Iterator[dict[str, str]]:
    """Modules are parsed, not imported, since importing some opens windows."""
    library = Path(sysconfig.get_path("stdlib"))
    for folder, subfolders, names in os.walk(library):
        subfolders[:] = sorted(set(subfolders) - NOT_THE_LIBRARY)
        for path in sorted(Path(folder, name) for name in names if name.endswith(".py")):
            module = ".".join(path.relative_to(library).with_suffix("").parts)
            try:
                with warnings.catch_warnings(action="ignore"):
                    tree = ast.parse(path.read_bytes())
            except (OSError, SyntaxError, ValueError):
                continue
            yield from _documented(module.removesuffix(".__init__"), tree)


def _documented(name: str, definition: Definition) -> Iterator[dict[str, str]]:
    if text := ast.get_docstring(definition):
        yield {
            "id": name,
            "title": name,
            "text": text.encode(errors="replace").decode(),
            "package": name.partition(".")[0],
            "kind": KINDS.get(type(definition), "function"),
        }
    if isinstance(definition, ast.Module | ast.ClassDef):
        for child in definition.body:
            if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                yield from _documented(f"{name}.{child.name}", child)
