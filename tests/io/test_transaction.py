"""A command writes all its outputs or none, and respects links, permissions and pipes."""

import os
import threading
from pathlib import Path

import geopandas
import pytest
from command_line import DESIGN, refused, run, write_square_grid, written_files

import convexdesign as cd
from convexdesign.io import all_or_none, write_bytes

posix = pytest.mark.skipif(os.name != "posix", reason="links, pipes and permissions of POSIX")


@pytest.fixture(autouse=True)
def cells(in_empty_folder):
    return write_square_grid()


@pytest.mark.parametrize(
    "command",
    [
        f"{DESIGN} -o old.gpkg --variance-map old.csv",
        DESIGN,
        "evaluate cells.csv --sites cells.csv -o old.csv --variance-map new.tif",
        "fill cells.csv -n 3 --effort 0.02 -o old.csv",
        "runs -n 3 --factor a=0:1 -o old.csv",
        "demo -n 1 -o old.csv",
    ],
)
def test_a_failed_picture_replaces_nothing(command, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no font")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    Path("old.csv").write_text("old")
    assert "no font" in refused(f"{command} --plot map.png", status=1)


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failure_at_any_move_is_undone(hard_links, monkeypatch):
    run(f"{DESIGN} -n 2 -o a.shp")
    Path("a.qix").write_text("index")
    replace = os.replace
    moves = []

    def no_link(*_):
        raise OSError(1, "Operation not permitted")

    def failing(source, target):
        moves.append(target)
        if len(moves) == failing_move:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    if not hard_links:
        monkeypatch.setattr(os, "link", no_link)
    # One index goes, and six files arrive. Without hard links, the five old parts are moved aside first.
    move_count = 7 if hard_links else 12
    for failing_move in range(1, move_count + 1):
        if failing_move % 2 == 1:
            error = KeyboardInterrupt()
            status = 130
        else:
            error = OSError(13, "Permission denied")
            status = 2
        moves.clear()
        refused(f"{DESIGN} -o a.shp --variance-map new.tif", status)


def test_a_backup_that_cannot_be_put_back_is_kept_and_named(monkeypatch):
    Path("first.txt").write_text("old")
    replace = os.replace
    moves = []

    def only_once(source, target):
        moves.append(target)
        if len(moves) > 1:
            raise OSError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", only_once)
    with pytest.raises(cd.InputError, match="could not be undone") as refusal, all_or_none():
        write_bytes("first.txt", b"new")
        write_bytes("second.txt", b"new")
    (backup,) = Path().glob(".convexdesign-*/first.txt")
    assert backup.read_text() == "old"
    assert backup.parent.name in str(refusal.value)


def test_inputs_and_earlier_outputs_are_never_damaged(monkeypatch):
    Path("link.csv").symlink_to("cells.csv")
    for name in ("cells.csv", "link.csv"):
        assert "would overwrite" in refused(f"{DESIGN} -o {name}")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    assert "No space left" in refused(f"{DESIGN} -o out.csv")


@posix
def test_links_and_permissions():
    Path("store").mkdir()
    run(f"{DESIGN} -n 2 -o store/a.shp --variance-map store/a.tif")
    stored = list(Path("store").iterdir())
    for file in stored:
        file.chmod(0o640)
        Path(f"link{file.suffix}").symlink_to(file)
    stale = [Path("link.tif.aux.xml"), Path("store/a.tif.ovr"), Path("link.qix")]
    for file in stale:
        file.touch()
    run(f"{DESIGN} -o link.shp --variance-map link.tif")
    assert len(geopandas.read_file("store/a.shp")) == 3
    assert all(Path(f"link{file.suffix}").is_symlink() for file in stored)
    assert {file.stat().st_mode & 0o777 for file in stored} == {0o640}
    assert not any(file.exists() for file in stale)

    Path("store/a.dbf").chmod(0o444)
    assert "read-only" in refused(f"{DESIGN} -o link.shp")
    os.link("cells.csv", "twin.csv")
    assert "would overwrite" in refused(f"{DESIGN} -o twin.csv")
    Path("loop.csv").symlink_to("loop.csv")
    assert "Cannot write" in refused(f"{DESIGN} -o loop.csv")


@posix
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.tif", "a.xlsx", "a.csv"])
def test_a_disk_that_fills_up(name):
    resource = pytest.importorskip("resource")
    command = f"evaluate cells.csv --sites cells.csv --crs EPSG:32632 -o b.csv --variance-map {name}"
    run(command)
    largest = max(os.path.getsize(file) for file in written_files())
    # A limit on the size of files makes the last bytes fail, which GDAL writes only as it closes a file.
    soft_limit, hard_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 20, hard_limit))
    try:
        message = refused(command)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft_limit, hard_limit))
    assert "Cannot write" in message


@posix
def test_a_pipe_gets_the_rows():
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    run(f"{DESIGN} -o pipe")
    reader.join(10)
    assert received == [run(DESIGN).output]
    assert Path("pipe").is_fifo()
