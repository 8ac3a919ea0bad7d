"""Write several files atomically, without replacing any that lmigen did not write or that were edited."""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lmigen.base.errors import InputError
from lmigen.base.files import require_folder, require_legal_name, write_advice


@dataclass(frozen=True)
class Written:
    """The files that a command wrote.

    Attributes
    ----------
    files
        Their paths.
    notes
        Sentences on what their user must know, such as the guarantee of an exported controller.

    Examples
    --------
    >>> import lmigen, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = lmigen.generate_c("lyapunov_discrete", {"n": 2}, folder)
    >>> written.files[0].name
    'lyapunov_discrete_solver.h'
    """

    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()


def write_folder(folder: Path, files: Mapping[str, bytes], owner: str | None = None) -> tuple[Path, ...]:
    """Write all the files, or leave the folder as it was. Returns their paths.

    With an `owner`, a hidden manifest of hashes lists them. The next call for that owner may then replace or remove
    those that nobody has edited. Any other file that is in the way is an error.
    """
    require_folder(folder)
    for name in files:
        require_legal_name(folder / name)
    wanted = dict(files)
    manifest = f".lmigen-{owner}" if owner else None
    if manifest:
        wanted[manifest] = "".join(f"{_digest(files[name])}  {name}\n" for name in sorted(files)).encode()
    try:
        if os.path.lexists(folder) or not _create(folder, wanted):
            _update(folder, wanted, _unedited(folder, manifest) if manifest else set())
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}. {write_advice(error)}") from None
    return tuple(folder / name for name in files)


def _create(folder: Path, files: Mapping[str, bytes]) -> bool:
    """Create a new folder by one rename. Return False if another process made it first."""
    scratch = _scratch(folder.parent)
    try:
        _stage(scratch, files)
        scratch.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise
        return False
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return True


def _update(folder: Path, files: Mapping[str, bytes], replaceable: set[str]) -> None:
    """Update a folder: stage the new files and backups first, then only rename, and roll back on a failure."""
    present = {name: (folder / name).read_bytes() for name in {*files, *replaceable} if (folder / name).is_file()}
    changed = {name: content for name, content in files.items() if present.get(name) != content}
    for name in changed:
        if name not in replaceable and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is in the way, and it was edited or is not lmigen's. Move it, or name another folder."
            )
    touched, scratch = [*changed, *sorted(replaceable - set(files))], _scratch(folder)
    try:
        _stage(scratch / "new", changed)
        _stage(scratch / "old", {name: present[name] for name in touched if name in present})
        try:
            for name in touched:
                _move(scratch / "new" / name, folder, name)
        except BaseException:
            for name in touched:
                with contextlib.suppress(OSError):
                    _move(scratch / "old" / name, folder, name)
            raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move(source: Path, folder: Path, name: str) -> None:
    """Put the source in the named file's place. Where there is no source, remove that file and its empty folders."""
    target = folder / name
    if source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
        return
    target.unlink(missing_ok=True)
    for parent in Path(name).parents[:-1]:
        with contextlib.suppress(OSError):
            (folder / parent).rmdir()


def _unedited(folder: Path, manifest: str) -> set[str]:
    """Return the names of the manifest and of the files that still have the hash that it lists."""
    if not (folder / manifest).is_file():
        return set()
    names, root = {manifest}, folder.resolve()
    for line in (folder / manifest).read_text(encoding="utf-8", errors="replace").splitlines():
        digest, _, name = line.partition("  ")
        path = folder / name
        inside = path.is_file() and not path.is_symlink() and path.resolve().is_relative_to(root)
        if inside and not Path(name).anchor and ".." not in Path(name).parts and _digest(path.read_bytes()) == digest:
            names.add(name)
    return names


def _stage(scratch: Path, files: Mapping[str, bytes]) -> None:
    """Write the files into a scratch folder, and flush them to the disk."""
    for name, content in files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        with (scratch / name).open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def _scratch(parent: Path) -> Path:
    return parent / f".lmigen-{uuid.uuid4().hex}.tmp"


def _digest(content: bytes) -> str:
    """Hash a file's content, ignoring its line ends, which git may change."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
