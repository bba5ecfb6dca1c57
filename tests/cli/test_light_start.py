"""The command refuses bad options without loading the libraries that are slow to import."""

import subprocess
import sys

PROGRAM = """
import sys
from convexdesign.cli import main

main([])
print({"cvxpy", "numba"} & set(sys.modules))
"""


def test_refusals_of_options_import_neither_cvxpy_nor_numba():
    # This process has imported both already, so the check needs a new one.
    finished = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert finished.stdout.strip() == "set()"
