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
    "time": "This column gives the sample time, and no regression row spans a gap in it.",
    "missing": "Regression rows that hold a missing value are left out.",
    "paths": "Each input acts from delay to delay + zeros samples back.",
    "integrating": "The denominator has an integrator beside its poles.",
    "rest": "Before the first row the plant was at rest, with its inputs at these values. Remove this for another log.",
    "load_steps": "A load that was not recorded steps in these rows. Remove this for another log.",
    "gain_sign": "What you know. The controller is tried only on other models that agree with it.",
    "delay_range": "The least and the largest delay that you allow. A delay is the dead time in samples, plus 1.",
    "enters": "One column for each noise. Its size is that of the residual, so that 1 is a usual amount of noise.",
    "measures": "What the controller sees. The feedback is u = +K·measures.",
    "goal": 'Or "stabilize", "dissipative" or "h2".',
    "multiplier": '"dynamic" is tighter, for a plant that does not change and a model whose structure you know.',
    "inputs": "What pushes the plant.",
    "performance outputs": (
        "What to keep small: a starting point, to be replaced by your own aims. Each signal is divided by its "
        "deviation in the recording. Raise the weight of a control for gentler action."
    ),
}


def design_text(design: Design, reasons: Mapping[str, str], folder: Path) -> str:
    """Write the text of a design file in `folder`, with the `reasons` as comments."""
    sections = _sections(design, folder)
    comments = {**_COMMENTS, **reasons, design.noise.key: reasons.get("noise", ""), "kind": reasons.get("model", "")}
    command = "lmigen synth" if "file" in sections["data"] else "lmigen synth --data FILE"
    lines = [f"# Written by lmigen, for you to edit. Run it with {command}."]
    for title, table in sections.items():
        lines += ["", f"[{title}]"]
        for key, value in table.items():
            # The keys of [filters] are the user's own names, so no comment is meant for them.
            comment = "" if title == "filters" else comments.get(f"{title} {key}") or comments.get(key, "")
            lines += textwrap.wrap(_escaped(comment), 100, initial_indent="# ", subsequent_indent="# ")
            lines.append(f"{_key(key)} = {_toml(value)}")
    return "\n".join([*lines, ""])


def _sections(design: Design, folder: Path) -> dict[str, Any]:
    """Return the keys under each heading of the file. Each output's model has a heading of its own."""
    tables = design.to_dict()
    _relocate_files(tables["data"], folder)
    _shorten_roles(tables["data"])
    if design.model:
        del tables["data"]["lag"]  # it would only go stale when the model is edited
    sections = {}
    for title, table in tables.items():
        if title == "model":
            sections.update({f"model.{_key(name)}": keys for name, keys in table.items()})
        else:
            sections[title] = table
    return sections


def _relocate_files(data: dict[str, Any], folder: Path) -> None:
    """Make the recording's paths relative to `folder`, or remove them if a design file cannot hold one."""
    if "file" not in data:
        return
    several = isinstance(data["file"], list)
    files = [_relative_path(folder, file) for file in (data["file"] if several else [data["file"]])]
    data["file"] = files if several else files[0]
    if any(map(_UNFIT_IN_PATH.search, files)):
        del data["file"]


def _shorten_roles(data: dict[str, Any]) -> None:
    """Remove the empty roles, and write one as a list if each name is its column's header."""
    for role in ("outputs", "controls", "disturbances"):
        if not data[role]:
            del data[role]
        elif isinstance(data[role], dict) and all(name == column for name, column in data[role].items()):
            data[role] = list(data[role])


def _relative_path(folder: Path, file: str) -> str:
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
    """Escape each unprintable character. TOML forbids some, and `read_toml` replaces invisible spaces."""
    return "".join(letter if letter.isprintable() else _escape(ord(letter)) for letter in text)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"
