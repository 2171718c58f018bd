"""Starts the `orbitmix` command. It imports next to nothing before it has Ctrl-C in hand."""

import os
import signal


def _leave(*_: object) -> None:
    """While modules load there is nothing to tidy, and some would garble an exception."""
    try:
        os.write(2, b"orbitmix: interrupted\n")
    finally:
        os._exit(1)


def main() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # As it is in a script's background job.
        signal.signal(signal.SIGINT, _leave)
    from orbitmix import cli

    cli.main()


if __name__ == "__main__":
    main()
