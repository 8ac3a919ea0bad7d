"""The functions that write something to take away. Each imports what it needs when called."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from lmigen.base.errors import InputError
from lmigen.base.resources import SpecText
from lmigen.base.writing.folders import Written
from lmigen.control.design.design import Design, File
from lmigen.control.recordings.recording import Data
from lmigen.control.results.result import Result

from .examples import write_example

if TYPE_CHECKING:
    from lmigen.control.export.systems import Systems

Format = Literal["c", "fmu", "mat", "npz", "sdpa"]


def export_as(
    source: Result | File | SpecText,
    to: Format,
    out: File,
    *,
    prefix: str | None = None,
    precision: Literal["double", "float"] | None = None,
    offsets: Mapping[str, float] | None = None,
    zero: Collection[str] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    data: Mapping[str, Any] | File | None = None,
    dims: Mapping[str, int] | None = None,
    margin: float | None = None,
) -> Written:
    """Write a certified controller as C, as an FMU or as arrays, or a spec with its data for another solver.

    Parameters
    ----------
    source
        A result, or the path of a saved one. It must pass `certify`. For "sdpa", a spec.
    to, out
        The format, and the file to write. For "c", a folder. "fmu" is a co-simulation unit of FMI 2.0, and
        needs a C compiler.
    prefix, precision
        For "c" and "fmu": what each name begins with, by default "controller", and the type, by default "double".
    offsets, zero
        For unrecorded inputs: their values at the operating point, where the design does not show them, and those
        to leave out, such as a sensor's noise.
    limits
        For "c" and "fmu": the least and the largest value of a control, in place of the design's. They bring
        anti-windup.
    data, dims, margin
        For "sdpa": as in `solve`, with the searched scalars among the data. M ≻ 0 becomes M ⪰ margin·I, by default
        with 1e-7.

    Returns
    -------
    Written
        The files' paths, and notes on what they hold.

    Examples
    --------
    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> data = {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]}
    >>> result = lmigen.synthesize(design, data)
    >>> [file.name for file in export_as(result, "npz", "controller.npz").files]
    ['controller.npz']
    """
    from lmigen.control.export import export

    for_controller = {"prefix": prefix, "precision": precision, "offsets": offsets, "zero": zero, "limits": limits}
    export.require_options(to, for_controller | {"data": data, "dims": dims, "margin": margin})
    if to == "sdpa":
        return export.write_spec(source, Path(out), data, dims or {}, margin)
    if isinstance(source, SpecText):
        raise InputError(f"the format {to} is for a controller, not a spec. Give a result, or the format sdpa.")
    return export.write_controller(source, to, Path(out), prefix, precision, offsets, zero, limits)


def to_control(result: Result | File, *, samples: int = 0, seed: int = 0) -> "Systems":
    """Convert a certified result to systems of python-control.

    Parameters
    ----------
    result
        A result, or the path of a saved one.
    samples, seed
        How many random plants to draw from its set, and the seed for that.

    Returns
    -------
    Systems
        The controller, the nominal plant and the sampled plants.

    Examples
    --------
    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> data = {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]}
    >>> result = lmigen.synthesize(design, data)
    >>> to_control(result).controller.isdtime()
    True
    """
    from lmigen.control.export.export import certified
    from lmigen.control.export.systems import systems

    return systems(certified(result)[0], samples, seed)


def bundle(
    source: Design | File | SpecText,
    out: File,
    *,
    name: str | None = None,
    data: Data | None = None,
    dims: Mapping[str, int] | None = None,
    solver: Literal["c"] | None = None,
) -> Written:
    """Write a package that solves one design or spec at fixed sizes, with only numpy and scipy.

    Parameters
    ----------
    source
        A `Design` or a design file; or a .lmi file or the name of a spec in the library.
    out, name
        The folder, and the package's name. The default is the source's name followed by "_solver".
    data
        For a design: a typical recording, which fixes the sizes. The default is the design's file.
    dims
        For a spec: its sizes.
    solver
        For a spec: "c" compiles its solver in C for this platform now, and puts it into the package.

    Returns
    -------
    Written
        The files' paths, and notes on what they hold.

    Examples
    --------
    >>> bundle("lyapunov_continuous", "package", dims={"n": 2}).notes
    ('The package is called lyapunov_continuous_solver.',)
    """
    from lmigen.bundles.packing import write_bundle

    return write_bundle(source, Path(out), name, data, dims, solver)


def example(name: str, out: File | None = None) -> Written:
    """Write an example's files into a folder, by default one of the same name. No file is replaced.

    Parameters
    ----------
    name
        The name of a design with its recording, or "predictive" for a program in C. An unknown one gets the list.
    out
        The folder.

    Returns
    -------
    Written
        The files' paths, and notes on what they hold.

    Examples
    --------
    >>> "design.toml" in [file.name for file in example("suspension").files]
    True
    """
    return write_example(name, Path(name if out is None else out))
