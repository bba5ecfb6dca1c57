"""How large a file may be. Every cell is held as a Python string, so a file takes many times its size in memory."""

from ..errors import InputError

# Of a file, or of a workbook when it is unpacked.
MAX_BYTES = 100_000_000

# A little more than the 1,048,576 rows of a full Excel sheet.
MAX_ROWS = 1_100_000

# Short cells cost far more memory than their bytes show, so they are counted too.
MAX_CELLS = 20_000_000


def too_large(path: str, limit: str) -> InputError:
    """The refusal of a file that exceeds a limit, which is given in words such as "100 MB"."""
    return InputError(f"{path} holds more than {limit}, the limit. Thin it out, or use the Python library.")
