"""Options that commands share. A setting is a flag, a SEARCHNODE_* variable or a key in a file."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from searchnode.cache.settings import (
    BLOCK_POLICIES,
    PROJECTION_POLICIES,
    RESULT_POLICIES,
    CacheSettings,
)
from searchnode.errors import SettingError

DEFAULTS = CacheSettings()


def setting(name: str, meaning: str, **more: Any) -> Any:
    variable = f"SEARCHNODE_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=meaning, envvar=variable, show_envvar=False, **more)


def _read_config(context: typer.Context, path: Path | None) -> None:
    if path is None:
        return
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingError(f"{path} is not TOML: {error}.") from None
    known = [p.name or "" for p in context.command.params if p.envvar and p.name != "config"]
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in values.items():
        if key not in known:
            raise SettingError(f"{path} sets {key!r}; the settings are {', '.join(known)}.")
        if isinstance(value, dict | list):
            raise SettingError(f"{path} must give {key} one value.")
    context.default_map = {key: str(value) for key, value in values.items()}


def _size(name: str, meaning: str) -> Any:
    return setting(name, f"{meaning}: 0, 256MB, or 40% of the postings.", metavar="SIZE")


def _policy(name: str, choices: object) -> Any:
    assert isinstance(choices, dict)
    return setting(name, f"One of {', '.join(choices)}.", metavar="NAME")


Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The index.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Config = Annotated[
    Path | None,
    setting("config", "Settings in TOML.", metavar="FILE", is_eager=True, callback=_read_config),
]
ResultCache = Annotated[str, _size("result-cache", "Memory for answers")]
ProjectionCache = Annotated[str, _size("projection-cache", "Disk for term pairs")]
BlockCache = Annotated[str, _size("block-cache", "Memory for index blocks")]
ResultPolicy = Annotated[str, _policy("result-policy", RESULT_POLICIES)]
ProjectionPolicy = Annotated[str, _policy("projection-policy", PROJECTION_POLICIES)]
BlockPolicy = Annotated[str, _policy("block-policy", BLOCK_POLICIES)]
ProjectionBenefit = Annotated[
    str,
    setting(
        "projection-benefit",
        "What a projection is to save: time, or scan (bytes, for an index beyond memory).",
        metavar="NAME",
    ),
]


def cache_options(context: typer.Context) -> dict[str, str]:
    return {name: context.params[name] for name in CacheSettings.__struct_fields__}
