"""The examples, and the code in the README and docs, run as written."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely

import convexdesign as cd
from convexdesign.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted([*ROOT.glob("examples/*.py"), *ROOT.glob("examples/papers/*.py")])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_examples(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert Path(f"{script.stem}.png").exists() == ("savefig" in script.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.stem)
def test_python_in_the_manual(page):
    names = {"__name__": "__main__"}
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), names)
    assert "cd" in names


@pytest.mark.parametrize("name", [name for name in cd.__all__ if not inspect.ismodule(getattr(cd, name))])
def test_every_top_level_name_has_an_example_with_its_output(name):
    example = doctest.DocTestParser().get_doctest(getattr(cd, name).__doc__, {"cd": cd, "np": np}, name, None, 0)
    assert example.examples[-1].want
    assert not doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example).failed


@pytest.mark.slow
def test_commands_in_the_manual(rng):
    for name, rows in [("cells", 150), ("stations", 40)]:
        table = pd.DataFrame(3000 * rng.random((rows, 3)), columns=["x", "y", "dist"])
        table.assign(zinc=np.exp(np.sin(table.x / 400) + np.sin(table.y / 500) + 0.2 * rng.normal(size=rows))).to_csv(
            f"{name}.csv"
        )
    table = pd.read_csv("stations.csv")
    geopandas.GeoDataFrame(table[["zinc"]], geometry=geopandas.points_from_xy(table.x, table.y), crs=32632).to_file(
        "stations.shp"
    )
    geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 3000, 3000)], crs=32632).to_file("boundary.gpkg")
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"(?:^|bin/)convexdesign (.*)", text, re.M)
    assert len(commands) >= 7
    for command in commands:
        assert main(shlex.split(command)) == 0, command


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page}: {link}"
