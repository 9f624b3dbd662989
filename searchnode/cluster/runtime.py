"""Starts Ray, or joins it."""

import logging
import os
import secrets
import signal
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from searchnode.errors import SearchnodeError

# Ray reads these as it is imported.
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
# Despite its name, this keeps Ray on Linux to loopback, and from looking for an outward address.
ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Nothing of ours goes through Ray's object store, so it gets the least that Ray accepts.
OBJECT_STORE = 80 << 20


def require_ray() -> None:
    if find_spec("ray") is None:
        raise SearchnodeError("A cluster needs Ray. In a checkout: pip install '.[cluster]'")


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Without an address, to a Ray of its own that ends with the block."""
    require_ray()
    with ExitStack() as stack:
        os.environ.update(QUIET)
        if address is None:
            keep_private(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ray-"))))
        import ray

        local = {"include_dashboard": False, "object_store_memory": OBJECT_STORE}
        try:
            ray.init(
                address or "local",
                logging_level=logging.ERROR,
                log_to_driver=False,
                **({} if address else local),
            )
        except (ConnectionError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise SearchnodeError(
                f"Cannot reach Ray at {address or 'this machine'}: {cause}"
            ) from None
        stack.callback(ray.shutdown)
        # Ray's own handler exits at once, with the signal's number.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        yield


def run_tasks(function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
    import ray

    task = ray.remote(function).options(scheduling_strategy="SPREAD")
    try:
        ray.get([task.remote(*arguments) for arguments in calls])
    except ray.exceptions.RayError as error:
        raise failure_of(error) from None


def failure_of(error: BaseException) -> SearchnodeError:
    """Ray wraps what was raised in a traceback, whose last line has the cause."""
    cause = getattr(error, "cause", None)
    if isinstance(cause, SearchnodeError):
        return SearchnodeError(cause.message, cause.code)
    return SearchnodeError(f"On Ray: {str(error).strip().splitlines()[-1]}")


def keep_private(home: Path) -> None:
    """Whoever reaches a Ray without a token can run code, and some of its ports face outward."""
    os.environ.update(ON_LOOPBACK, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    # Unless its home has this file, Ray asks cloud metadata addresses about the machine.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.setdefault("PYENV_ROOT", str(Path.home() / ".pyenv"))
    os.environ["HOME"] = str(home)
