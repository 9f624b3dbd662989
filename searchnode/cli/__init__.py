"""The command line: one thin module a command."""

import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from searchnode import __version__
from searchnode.base.messages import cause_of, report, report_warnings
from searchnode.cli import cluster, index, load, replay, run, search, serve, size, tune, upkeep
from searchnode.cli.examples import epilog
from searchnode.cli.options import unknown_variables
from searchnode.errors import QueryError, SearchnodeError, SettingError

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    serve.demo,
    index.index,
    index.reindex,
    search.search,
    run.run,
    serve.serve,
    size.size,
    replay.replay,
    load.load,
    tune.tune,
    replay.synthesize,
    upkeep.info,
    upkeep.export,
    upkeep.delete,
    upkeep.optimize,
    upkeep.check,
    upkeep.backup,
):
    app.command(epilog=epilog(command.__name__))(command)

shards = typer.Typer(no_args_is_help=True, rich_markup_mode=None, epilog=epilog("cluster"))
shards.command(epilog=epilog("cluster index"))(cluster.index)
shards.command(epilog=epilog("cluster serve"))(cluster.serve)
app.add_typer(shards, name="cluster", help="Build and serve shards on Ray.")


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"searchnode {__version__}")
        raise typer.Exit


@app.callback()
def _searchnode(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A fast full-text search node. To see it work, run: searchnode demo"""


def main(on_loaded: Callable[[], object] = lambda: None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may not have every character.
        sys.stdout.reconfigure(errors="backslashreplace")
    report_warnings()
    command = typer.main.get_command(app)
    for message in unknown_variables():
        report(message)
    try:
        on_loaded()
        command(prog_name="searchnode")
    except KeyboardInterrupt:
        sys.exit(130)
    except (SearchnodeError, OSError, MemoryError) as error:
        report(cause_of(error))
        sys.exit(2 if isinstance(error, SettingError | QueryError) else 1)
