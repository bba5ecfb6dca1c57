"""The `convexdesign` command.

`_main` parses the arguments that `_options` declares, and calls `run` in the module of the command: `_design`,
`_evaluate`, `_fill`, `_runs` or `_demo`. Each reads its files, makes one call to the library, and reports.
"""

from ._main import main

__all__ = ["main"]
