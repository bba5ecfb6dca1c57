"""The report of a command. It is printed after the work, so that a refusal stays one line."""

import time
from argparse import Namespace

# The longest label, "Mean variance:", and a space.
_LABEL_WIDTH = 15


def say(args: Namespace, label: str, text: str) -> None:
    """Add a line to the report. One with an empty label continues the line above."""
    if args.quiet:
        return
    if label:
        label += ":"
    args.report.append(label.ljust(_LABEL_WIDTH) + text)


def say_time(args: Namespace, started: float, stopped_early: bool = False) -> None:
    """Add the last line. `started` is a reading of `time.perf_counter`."""
    text = f"{time.perf_counter() - started:.1f} s"
    if stopped_early:
        text += "; stopped early at --time-limit, with the best found so far"
    say(args, "Time", text)
