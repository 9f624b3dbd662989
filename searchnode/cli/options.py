"""Options that commands share. A setting is a flag, a SEARCHNODE_* variable or a key in a file."""

import inspect
import math
import os
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from searchnode.base.sizes import format_size
from searchnode.base.spelling import likeliest
from searchnode.cache.settings import (
    BLOCK_POLICIES,
    PROJECTION_POLICIES,
    RESULT_POLICIES,
    CacheSettings,
)
from searchnode.cache.static.plan import CachePlan
from searchnode.cli.output import counted, note
from searchnode.errors import SettingError
from searchnode.ingest.queries.logs import FORMATS, Log, read_logs
from searchnode.ingest.source.reading import ReadOptions
from searchnode.replay.page import require_plotting
from searchnode.request import PARAMETERS, split_names

Command = TypeVar("Command", bound=Callable[..., None])

DEFAULTS = CacheSettings()
PREFIX = "SEARCHNODE_"
# Without the prefix. Each setting adds its own.
VARIABLES = {"API_KEY", "SEARCH_KEY", "LEADER_KEY", "SIMD", "OPTIMIZATION"}


def setting(name: str, meaning: str, **more: Any) -> Any:
    VARIABLES.add(variable := name.upper().replace("-", "_"))
    envvar = PREFIX + variable
    return typer.Option(f"--{name}", help=meaning, envvar=envvar, show_envvar=False, **more)


def unknown_variables() -> Iterator[str]:
    """No failure, since Kubernetes sets such variables for a service named searchnode."""
    for variable in sorted(os.environ):
        name = variable[len(PREFIX) :]
        if variable.upper().startswith(PREFIX) and variable not in map(PREFIX.__add__, VARIABLES):
            likely = likeliest(name, sorted(VARIABLES))
            hint = f" Did you mean {PREFIX}{likely}?" if likely else ""
            yield f"The variable {variable} is no setting, and is ignored.{hint}"


def _use_config(context: typer.Context, path: Path | None) -> Path | None:
    if path is not None:
        context.default_map = read_config(context, path)
    return path


def read_config(context: typer.Context, path: Path) -> dict[str, str]:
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
    return {key: str(value) for key, value in values.items()}


def _size(name: str, meaning: str) -> Any:
    return setting(name, f"{meaning}: auto, 0, 256MB, or 40% of the postings.", metavar="SIZE")


def _policy(name: str, choices: Iterable[str]) -> Any:
    return setting(name, f"One of {', '.join(choices)}.", metavar="NAME")


Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The index.", show_default=False)]
Mode = Annotated[str, typer.Option(help=PARAMETERS["mode"].description)]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Logs = Annotated[
    list[str],
    typer.Argument(metavar="LOG...", help="Query logs, compressed or not; - is standard input."),
]
LogFormat = Annotated[
    str | None,
    typer.Option(
        "--format", metavar="NAME", help=f"One of {', '.join(FORMATS)}.  [default: detect]"
    ),
]
Column = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="That has the queries; or its number."),
]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1251 or shift_jis.")]
Delimiter = Annotated[str | None, typer.Option(metavar="CHAR", help="Between a table's cells.")]
HeaderLine = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Where a table's header is.")
]
Records = Annotated[
    str | None, typer.Option(metavar="PATH", help="The JSON array that holds the queries.")
]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write one HTML page with plots.")
]
Config = Annotated[
    Path | None,
    setting("config", "Settings in TOML.", metavar="FILE", is_eager=True, callback=_use_config),
]
Plan = Annotated[
    Path | None,
    setting("plan", "From tune; it sets the result and block caches' sizes.", metavar="FILE"),
]
Memory = Annotated[
    str | None,
    setting(
        "memory",
        "All that the node may hold for the index.  [default: half the machine's]",
        metavar="SIZE",
    ),
]
Disk = Annotated[
    str | None,
    typer.Option(
        metavar="KIND", help="The disk to reckon with: nvme, cloud, hdd, or IOPS,MBPS,MS."
    ),
]
ResultCache = Annotated[str, _size("result-cache", "Memory for answers")]
ProjectionCache = Annotated[str, _size("projection-cache", "Disk for term pairs")]
BlockCache = Annotated[str, _size("block-cache", "Memory for index blocks")]
ResultPolicy = Annotated[str, _policy("result-policy", RESULT_POLICIES)]
ProjectionPolicy = Annotated[str, _policy("projection-policy", PROJECTION_POLICIES)]
BlockPolicy = Annotated[
    str, _policy("block-policy", [*BLOCK_POLICIES, "or in a replay clairvoyant"])
]
ProjectionBenefit = Annotated[
    str,
    setting(
        "projection-benefit",
        "What a projection is to save: time, the disk's included; or scan, bytes of lists.",
        metavar="NAME",
    ),
]


def take_options_of(
    model: Callable[..., None], command: Callable[..., None], without: Collection[str] = ()
) -> None:
    """Typer reads options from a signature. The command finds the model's in `context.params`."""
    own = inspect.signature(command).parameters
    taken = {k: v for k, v in inspect.signature(model).parameters.items() if k not in without}
    parameters = [each for each in (own | taken).values() if each.kind != each.VAR_KEYWORD]
    vars(command)["__signature__"] = inspect.Signature(
        [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    )


def cache_options(context: typer.Context) -> dict[str, str]:
    return {name: context.params[name] for name in CacheSettings.__struct_fields__}


def read_plan(context: typer.Context) -> CachePlan | None:
    if not (path := context.params["plan"]):
        return None
    plan = CachePlan.read(path)
    if any(context.params[k] != getattr(DEFAULTS, k) for k in plan.settings):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in plan.settings)
        note(f"The plan's {format_size(plan.memory)} replace {flags}.")
    disks = split_names(context.params["projection_cache"])  # A replay may sweep several.
    sizes = [CacheSettings(projection_cache=each).size("projection") for each in disks]
    if plan.projections and all(size.is_zero for size in sizes):
        note("With --projection-cache 0, the plan's pairs on disk are left out.")
    return plan


def reads_queries(command: Command) -> Command:
    """Gives it the options that settle the layout of a log, or of topics."""

    def model(
        column: Column = None,
        encoding: Encoding = None,
        delimiter: Delimiter = None,
        header_line: HeaderLine = None,
        records: Records = None,
    ) -> None:
        pass

    take_options_of(model, command)
    return command


def layout_options(context: typer.Context) -> ReadOptions:
    given = {name: value for name, value in context.params.items() if name in ReadOptions._fields}
    return ReadOptions(context.params.get("log_format"), **given)


def read_queries(context: typer.Context, logs: list[str], report: Path | None = None) -> Log:
    """Also makes sure that the report can be made, before a long run is spent on it."""
    if report is not None:
        require_plotting()
        require_other_file(report, logs)
    log = read_logs(logs, layout_options(context))
    for message in log.notes:
        note(message)
    if log.skipped:
        note(f"Left out {counted(log.skipped, 'line')} without a query.")
    return log


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise SettingError(f"--{name.replace('_', '-')} is {value:g}; it must be a number above 0.")


def require_share(warmup: float) -> None:
    if not 0 <= warmup < 1:
        raise SettingError(f"--warmup is {warmup}; it must be at least 0, and below 1.")


def require_other_file(output: Path, inputs: list[str]) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise SettingError(f"{output} cannot be written: name a file in a folder that exists.")
    if output.resolve() in [Path(name).resolve() for name in inputs]:
        raise SettingError(f"{output} is also read; writing to it would lose what it holds.")
