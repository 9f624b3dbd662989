"""Reads a server's --config again, on SIGHUP."""

from pathlib import Path

import typer

from searchnode.base.logs import log
from searchnode.cache.settings import AUTOMATIC, BUDGETS, CacheSettings
from searchnode.cli.options import read_config
from searchnode.errors import SettingError
from searchnode.server.controls import Controls

SLOW_QUERY = "slow_query"


def reread(context: typer.Context, path: Path, controls: Controls) -> None:
    """A flag or a variable still outranks the file."""

    def is_free(name: str) -> bool:
        source = context.get_parameter_source(name)
        return source is not None and source.name in ("DEFAULT", "DEFAULT_MAP")

    values, first = read_config(context, path), context.default_map or {}
    budgets = {name: values.get(name, AUTOMATIC) for name in BUDGETS if is_free(name)}
    CacheSettings(**budgets)
    if not (text := values.get(SLOW_QUERY, "0")).replace(".", "", 1).isdecimal():
        raise SettingError(f"slow-query is {text!r}; give milliseconds.")
    controls.change(budgets, slow_query=float(text) if is_free(SLOW_QUERY) else None)
    log("info", f"Read {path} again.")
    for name in sorted(each for each in {*values, *first} if values.get(each) != first.get(each)):
        change = f"The change of {name.replace('_', '-')}"
        if not is_free(name):
            log("warning", f"{change} does nothing, since a flag or a variable sets it.")
        elif name not in (*BUDGETS, SLOW_QUERY):
            log("warning", f"{change} takes a restart.")
