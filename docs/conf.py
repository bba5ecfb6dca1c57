"""Builds the manual as a site. Python blocks and gallery scripts run, and show their output."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import matplotlib

matplotlib.use("agg")
import matplotlib.pyplot as plt

project = html_title = "convexdesign"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_show_copyright, myst_heading_anchors = "furo", False, 3
default_role, autodoc_typehints, autodoc_member_order = "literal", "none", "bysource"
autodoc_default_options = {"members": True}
smartquotes = False  # An apostrophe is a transpose.
GALLERY = Path(__file__).parents[1] / "examples" / "gallery"


def _results(app, code, names, label):
    """Markdown for what the code prints and draws."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, label, "exec"), names)
    text = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
    for number in plt.get_fignums():
        name = f"{label}-{number}.png"
        plt.figure(number).savefig(Path(app.outdir, name), dpi=100)
        text += f'\n<img src="{name}" alt="The figure that this code draws">\n'
    plt.close("all")
    return text


def _with_results(app, page, source):
    names = {"__name__": page}
    Path(app.outdir).mkdir(parents=True, exist_ok=True)
    for script in sorted(GALLERY.glob("*.py")) if page == "gallery" else ():
        title, code = re.fullmatch(r'"""(.*?)\."""\n+(.*)', script.read_text(encoding="utf-8"), re.S).groups()
        source[0] += f"\n## {title}\n\n```python\n{code}```\n"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        source[0] = re.sub(
            r"```python\n(.*?)```\n",
            lambda block: block[0] + _results(app, block[1], names, f"{page}-{block.start()}"),
            source[0],
            flags=re.S,
        )


def _as_plain_text(app, what, name, thing, options, lines):
    """Docstrings hold formulas, in which bars, stars and underscores are no markup."""
    prose, prompt, example = "\n".join(lines).partition(">>> ")
    parts = re.split(r"(`[^`]*`)", prose)
    parts[::2] = [re.sub(r"([|*_])", r"\\\1", part) for part in parts[::2]]
    prose = re.sub(r"(`[^`]*`)(\w?)", lambda found: found[1] + (found[2] and "\\ " + found[2]), "".join(parts))
    lines[:] = (prose + prompt + example).split("\n")


def setup(app):
    app.connect("source-read", _with_results)
    app.connect("autodoc-process-docstring", _as_plain_text)
