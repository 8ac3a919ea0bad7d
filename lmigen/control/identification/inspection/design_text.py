"""A recommended design as a commented TOML file."""

import json
import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design

# A design file cannot name a path with one of these, so the recording is then left to --data.
_UNFIT_IN_PATH = re.compile(r"[\x00-\x1f\\\ud800-\udfff]")
_COMMENTS = {
    "time": "This column gives the sample time, and no window reaches across a gap in it.",
    "missing": "Windows that hold a missing value are left out.",
    "paths": "Each input acts from delay to delay + zeros samples back.",
    "enters": "One column for each noise. Its size is that of the residual, so that 1 is a usual amount of noise.",
    "measures": "What the controller sees. The feedback is u = +K·measures.",
    "goal": 'Or "h2", "stabilize" or "dissipative".',
    "inputs": "What pushes the plant.",
    "performance outputs": (
        "What to keep small: a starting point, to be replaced by your own aims. Each signal is divided by its "
        "deviation in the recording. Raise the weight of a control for gentler action."
    ),
}


def design_text(design: Design, reasons: Mapping[str, str], folder: Path) -> str:
    """The file's text, with the recording's path relative to `folder`."""
    tables = design.to_dict()
    data = tables["data"]
    if "file" in data:
        several = isinstance(data["file"], list)
        files = [_from(folder, file) for file in (data["file"] if several else [data["file"]])]
        data["file"] = files if several else files[0]
        if any(map(_UNFIT_IN_PATH.search, files)):
            del data["file"]
    for role in ("outputs", "controls", "disturbances"):
        if not data[role]:
            del data[role]
        elif isinstance(data[role], dict) and all(name == column for name, column in data[role].items()):
            data[role] = list(data[role])
    if design.model:
        del data["lag"]  # it would only go stale when the model is edited
    sections: dict[str, Any] = {}
    for title, table in tables.items():
        sections |= (
            {f"model.{_key(name)}": keys for name, keys in table.items()} if title == "model" else {title: table}
        )
    comments = {**_COMMENTS, **reasons, design.noise.key: reasons.get("noise", ""), "kind": reasons.get("model", "")}
    lines = [
        "# Written by lmigen, for you to edit. Run it with lmigen synth" + ("." if "file" in data else " --data FILE.")
    ]
    for title, table in sections.items():
        lines += ["", f"[{title}]"]
        for key, value in table.items():
            comment = comments.get(f"{title} {key}") or (title != "filters" and comments.get(key)) or ""
            lines += textwrap.wrap(_escaped(comment), 100, initial_indent="# ", subsequent_indent="# ")
            lines.append(f"{_key(key)} = {_toml(value)}")
    return "\n".join([*lines, ""])


def _from(folder: Path, file: str) -> str:
    # Both ends are resolved, since ".." leaves a linked folder by its real parent.
    target = Path(file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return target.as_posix()


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError(f"{value!a} is not Unicode text, so a design file cannot hold it. Rename that column.")
    return _escaped(json.dumps(value, ensure_ascii=False))


def _escaped(text: str) -> str:
    """With an escape for each unprintable character. TOML forbids some, and `read_toml` replaces invisible spaces."""
    return "".join(letter if letter.isprintable() else _escape(ord(letter)) for letter in text)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
