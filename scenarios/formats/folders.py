"""Writes an output folder or file whole or not at all, and never over a user's own files."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from backfeed.scenarios.formats.text_files import read_bytes
from backfeed.scenarios.problems import InputError, Place

_LITTER = re.compile(r"(?i)\.ds_store|thumbs\.db|desktop\.ini|\.directory|\._.*|~\$.*|\.~lock\..*#")


def contents(folder: Path, pattern: str = "*") -> list[Path]:
    """Without what file managers and spreadsheets leave behind."""
    return [path for path in folder.glob(pattern) if not _LITTER.fullmatch(path.name)]


def check_target(target: Path, replaceable: Callable[[Path], bool] | None = None) -> None:
    """Refuse early what `new_folder` would refuse, before any time is spent."""
    try:
        nearest = next(folder for folder in (target, *target.absolute().parents) if folder.exists())
        if not nearest.is_dir():
            raise Place(nearest).error("this is a file, not a folder", "Choose another name for the output.")
        if nearest == target and contents(target) and not (replaceable and replaceable(target)):
            raise Place(target).error(
                f"this folder holds other files ({_newest(target)})", "Choose a new or empty folder."
            )
        if target.resolve() == Path.cwd().resolve():
            raise Place(target).error("the output cannot be the current folder", "Name a folder inside it.")
        tempfile.TemporaryDirectory(dir=nearest.resolve().parent if nearest == target else nearest).cleanup()
    except OSError as error:
        raise _unwritable(target, error) from None


@contextmanager
def new_folder(target: Path, replaceable: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """Yield a draft folder, which takes the target's place once the block has ended well."""
    check_target(target, replaceable)
    target = target.resolve()
    try:
        is_new = not contents(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".backfeed-", dir=target.parent))
        draft, earlier = scratch / "draft", scratch / "earlier"
        try:
            draft.mkdir()
            yield draft
            if is_new:
                _take_new(draft, target)
            else:
                check_target(target, replaceable)
                target.rename(earlier)
                draft.rename(target)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise _unwritable(target, error) from None


def _take_new(draft: Path, target: Path) -> None:
    """Neither step can succeed on a folder that another command has filled."""
    try:
        for litter in target.iterdir() if target.exists() and not contents(target) else ():
            litter.unlink(missing_ok=True)
        if target.exists():
            target.rmdir()
        draft.rename(target)
    except OSError:
        if contents(target):
            raise Place(target).error("another command has filled this folder meanwhile", "Choose another.") from None
        raise


def free_beside(target: Path, tag: str = "", suffix: str = "") -> Path:
    """The first of NAME, NAME-2, NAME-3 and so on that is not there, with a tag after NAME."""
    names = (Path(f"{target.resolve()}{tag}{f'-{k}' * (k > 1)}{suffix}") for k in itertools.count(1))
    return next(own for own in names if not own.exists())


@contextmanager
def new_file(target: Path, replaces: bool = False) -> Iterator[Path]:
    """Yield a draft path of the same name, which takes the target's place once the block has ended well."""
    try:
        if target.exists() and not replaces:
            raise Place(target).error("it exists already", "Choose another name, or delete it first.")
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".backfeed-", dir=target.parent) as scratch:
            yield Path(scratch, target.name)
            Path(scratch, target.name).replace(target)
    except OSError as error:
        raise _unwritable(target, error) from None


def _newest(folder: Path) -> str:
    """In a result folder, the user's own files are most likely the last written."""
    return "the newest is " + max(contents(folder), key=lambda path: path.lstat().st_mtime).name


def _unwritable(target: Path, error: OSError) -> InputError:
    return Place(target).error(f"it cannot be written ({error.strerror})", "Check permissions and free space.")


def new_page(path: str | os.PathLike[str]) -> AbstractContextManager[Path]:
    """A page may replace one of our own, but nothing else."""
    file = with_suffix(path, ".html")
    is_ours = file.name == "report.html" and file.with_name("summary.json").exists()
    return new_file(file, replaces=is_ours or (file.is_file() and b'content="Backfeed"' in read_bytes(file)[:1000]))


def with_suffix(path: str | os.PathLike[str], suffix: str) -> Path:
    """The suffix guards against writing over a file of another kind."""
    if Path(path).suffix.lower() != suffix:
        raise Place(Path(path)).error(f"the name does not end in {suffix}", "Add that ending.")
    return Path(path)
