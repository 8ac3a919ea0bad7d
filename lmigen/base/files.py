"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import errno
import os
import re
import uuid
from pathlib import Path

from .errors import InputError

ON_WINDOWS = os.name == "nt"
_DISK_FULL = ("ENOSPC", "EDQUOT", "EFBIG")
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|conin\$|conout\$|com[1-9¹²³]|lpt[1-9¹²³]) *(\..*)?")
_WINDOWS_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_HELD_OPEN = "If another program, such as Excel, has the file open, close it there."
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    """Read a file, or so many bytes of its start. Raises InputError with the reason if that fails."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError) as error:
        advice = _HELD_OPEN if _may_be_held_open(error) and os.path.isfile(path) else "Check the path."
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. {advice}") from None


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, and normalise its line ends.

    A legacy code page cannot be told from another, so its bytes outside ASCII become U+FFFD. They then do no harm
    in a comment or a title, and a name that holds one matches nothing by accident.
    """
    raw = read_bytes(path)
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None:
        even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
        unmarked_utf16 = 4 * abs(even - odd) > len(raw[:4096])
        encoding = ("utf-16-be" if even > odd else "utf-16-le") if unmarked_utf16 else "utf-8"
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as text, in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file in one step, so that a failure leaves the earlier one as it was."""
    require_legal_name(path)
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder. Name a file.")
    scratch = path.parent / f".{path.name}.{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. {write_advice(error)}") from None


def write_advice(error: OSError) -> str:
    """Say what to do about a write that failed with this error."""
    if errno.errorcode.get(error.errno or 0) in _DISK_FULL:
        return "Choose another place, or make room."
    if _may_be_held_open(error):
        return f"{_HELD_OPEN} Otherwise choose another place."
    return "Choose another place."


def _may_be_held_open(error: Exception) -> bool:
    """Test for the error by which Windows refuses a file that another program has open."""
    return ON_WINDOWS and isinstance(error, PermissionError)


def require_legal_name(path: Path) -> None:
    """On Windows, raise InputError if a part of the path is a device's name or has a forbidden character."""
    if not ON_WINDOWS:
        return
    for part in path.parts[1:] if path.anchor else path.parts:
        device, forbidden = _WINDOWS_DEVICE.fullmatch(part), _WINDOWS_FORBIDDEN.search(part)
        if device:
            raise InputError(f"cannot write {path}: Windows reserves the name {device[1]} for a device. Use another.")
        if forbidden:
            raise InputError(f"cannot write {path}: Windows allows no {forbidden[0]!r} in a name. Use another.")


def require_folder(path: Path) -> None:
    """Raise InputError now, and not after a long job, if files cannot be written into this folder."""
    require_legal_name(path)
    existing = next((each for each in (path.absolute(), *path.absolute().parents) if os.path.lexists(each)), None)
    if existing is None:
        raise InputError(f"cannot write into {path}: there is no drive {path.anchor}. Choose another place.")
    if not existing.is_dir():
        raise InputError(f"cannot write into {path}: {existing.name} is a file. Name a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write into {path}: permission denied. Choose another place.")
