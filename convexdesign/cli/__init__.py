"""The `convexdesign` command."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import DesignError, DesignWarning
from ..io import all_or_none
from ._options import build

__all__ = ["main"]


def _print(kind: str, message: object) -> None:
    text = re.sub(r"fitted \d\.(\w+)", lambda m: "fitted " + m[1].replace("_", " "), " ".join(str(message).split()))
    text = re.sub(
        r"\b(min_distance|length_scale|centre_points|target_error)(=?)",
        lambda m: f"--{m[1].replace('_', '-')}{' ' * len(m[2])}",
        text,
    )
    text = text.replace("as parameters=", "as --parameters")
    print(f"convexdesign: {kind}: {text}", file=sys.stderr)


def _note(message: Warning | str, *_: Any, **__: Any) -> None:
    _print("note", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0, or after one line on standard error: 2 for a refusal, 1 for a failure."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for flag in ("--box", "--parameters", "--where", "--nodata", "--model"):
        while flag in words[:-1]:  # argparse would take a value that starts with a minus for an option.
            place = words.index(flag)
            words[place : place + 2] = [f"{flag}={words[place + 1]}"]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DesignWarning)
            warnings.showwarning = _note
            args = build().parse_args(words)
            args.report = []
            from . import _commands, _network  # Only now, so that help and refusals need not wait for CVXPY.

            with all_or_none():
                getattr(_commands if args.run in ("fill", "runs") else _network, args.run)(args)
            for line in args.report:
                print(line, file=sys.stderr)
    except DesignError as error:
        _print("error", error)
        return 2
    except KeyboardInterrupt:
        _print("error", "interrupted. With --time-limit, a search returns its best design so far.")
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:  # Users of the command get one line, whatever went wrong.
        _print("error", f"{type(error).__name__}: {error}")
        return 1
    return 0
