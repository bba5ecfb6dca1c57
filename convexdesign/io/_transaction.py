"""All outputs are written, or none is. Every writer goes through `submit`.

1. Each output is drafted in a hidden folder beside its file, so that a rename can move it into place.
   The draft of a GeoPackage or workbook starts as a copy of the file.
2. Standard output and pipes get their data, which cannot be taken back.
3. The drafts are moved into place, and stale companions out of it. If a move fails, the earlier ones are undone.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError
from ._companions import companions
from ._destination import Destination, check_destination, check_writable, followed, writing_to

Writer = Callable[[Path], object]  # Writes to the given draft, and may put companions beside it.


def _version(file: Path) -> tuple[int, int, int] | None:
    if not file.exists():
        return None
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _inherit_permissions(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        status = old.stat()
        # Anyone may choose among their own groups, but only an administrator may give a file away.
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(PermissionError):  # Some file systems, such as FAT, have no permissions to set.
        shutil.copystat(old, new)  # With access lists, but also with the old times.
        os.utime(new)


class _Draft:
    """The next version of one file, with the companions that are written along with it."""

    def __init__(self, output: Destination, folder: Path) -> None:
        self.output = output
        self.path = folder / (output.file.stem + output.ending)
        self.version = _version(output.file)
        if output.is_container and output.has_content:
            shutil.copyfile(output.file, self.path)

    def finish(self) -> dict[Path, Path]:
        """The finished files, by the place where each belongs."""
        file = self.output.file
        if self.output.is_container and _version(file) != self.version:
            raise InputError(f"Cannot write {file}: another program has just changed it. Run the command again.")
        finished = {}
        for new in sorted(self.path.parent.iterdir()):
            place = file if new == self.path else followed(file.with_name(new.name))
            check_writable(place)
            with open(new, "r+b") as stream:
                os.fsync(stream.fileno())
            if place.exists():
                _inherit_permissions(place, new)
            elif file.exists():
                _inherit_permissions(file, new)
            finished[place] = new
        return finished

    def old_companions(self) -> set[Path]:
        if "raster" in self.output.tables().values():
            return set()  # They describe the rasters of a GeoPackage, which are unchanged.
        return {*companions(self.output.name), *companions(self.output.file)}


class _Transaction:
    def __init__(self) -> None:
        self.outputs: list[tuple[Destination, Writer]] = []
        self.printed: list[bytes] = []
        self.folders: list[Path] = []

    def commit(self) -> None:
        try:
            drafts = self._drafts()
            changes = self._changes([draft for draft in drafts if not draft.output.is_stream])
            self._send([draft for draft in drafts if draft.output.is_stream])
            self._move(changes)
        finally:
            for folder in self.folders:
                shutil.rmtree(folder, ignore_errors=True)

    def _folder(self, parent: Path | None) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=".convexdesign-", dir=parent))
        self.folders.append(folder)
        return folder

    def _drafts(self) -> list[_Draft]:
        drafts: list[_Draft] = []
        for output, write in self.outputs:
            check_destination(output)  # The work may have taken long, and the place may have changed since.
            with writing_to(output.path):
                draft = None
                if output.is_container:
                    draft = next((one for one in drafts if one.output.file == output.file), None)
                if draft is None:
                    draft = _Draft(output, self._folder(None if output.is_stream else output.file.parent))
                    drafts.append(draft)
                write(draft.path)
        return drafts

    def _send(self, drafts: list[_Draft]) -> None:
        for draft in drafts:
            with writing_to(draft.output.path):
                draft.output.name.write_bytes(draft.path.read_bytes())
        for data in self.printed:
            with writing_to("standard output"):
                sys.stdout.flush()
                sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()

    def _changes(self, drafts: list[_Draft]) -> dict[Path, Path | None]:
        """For each place, the file that goes there, or None to leave it empty."""
        finished: dict[Path, Path] = {}
        old: set[Path] = set()
        for draft in drafts:
            with writing_to(draft.output.path):
                old |= draft.old_companions()
                finished |= draft.finish()
        stale = [place for place in sorted(old) if followed(place) not in finished]
        # Removals come first: where case does not count, an old SITES.PRJ is the place of the new SITES.prj.
        return {**dict.fromkeys(stale), **finished}

    def _move(self, changes: dict[Path, Path | None]) -> None:
        backups: dict[Path, Path] = {}
        try:
            for place, new in changes.items():
                with writing_to(place):
                    backups[place] = self._folder(place.parent) / place.name
                    _replace(place, new, backups[place])
        except BaseException:
            self._undo(changes, backups)
            raise

    def _undo(self, changes: dict[Path, Path | None], backups: dict[Path, Path]) -> None:
        stranded = []
        for place, backup in reversed(backups.items()):
            new = changes[place]
            arrived = new is not None and not new.exists()
            try:
                if not os.path.lexists(backup):
                    if arrived:
                        place.unlink()
                elif arrived or not os.path.lexists(place):
                    os.replace(backup, place)
            except OSError:
                self.folders.remove(backup.parent)  # It holds the only copy.
                stranded.append(f"{place} from {backup.parent}")
        if stranded:
            raise InputError(f"Writing failed, and could not be undone. Restore {', '.join(stranded)}.")


def _replace(place: Path, new: Path | None, backup: Path) -> None:
    if new is None:
        os.replace(place, backup)
        return
    if place.exists():
        try:
            os.link(place, backup)  # So that a reader finds a whole file at every moment.
        except OSError:  # Not every file system has hard links.
            os.replace(place, backup)
    os.replace(new, place)


_current: ContextVar[_Transaction | None] = ContextVar("transaction", default=None)


@contextmanager
def all_or_none() -> Iterator[_Transaction]:
    """Hold back every output until the block ends without an error. An inner block joins the outer one."""
    outer = _current.get()
    if outer is not None:
        yield outer
        return
    transaction = _Transaction()
    token = _current.set(transaction)
    try:
        yield transaction
    finally:
        _current.reset(token)
    transaction.commit()


def submit(output: Destination, write: Writer) -> None:
    with all_or_none() as transaction:
        transaction.outputs.append((output, write))


def submit_printed(data: bytes) -> None:
    with all_or_none() as transaction:
        transaction.printed.append(data)
