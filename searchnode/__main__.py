"""The command. It imports nothing large until Ctrl-C can no longer leave a traceback."""

import signal


def main() -> None:
    # Within an import, KeyboardInterrupt prints a traceback, and can crash an extension module.
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from searchnode import cli

    cli.main(lambda: signal.signal(signal.SIGINT, handler))


if __name__ == "__main__":
    main()
