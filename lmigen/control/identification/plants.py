"""The uncertain generalised plant: a linear fractional transformation (LFT) in one full block Δ."""

from dataclasses import dataclass, fields, replace

from lmigen.base.arrays import Array

# Each matrix's rows and columns, by the names of `PlantSet.sizes`.
SHAPES = {
    "A": ("n", "n"),
    "B1": ("n", "mw"),
    "B": ("n", "m"),
    "C1": ("pz", "n"),
    "D1": ("pz", "mw"),
    "E": ("pz", "m"),
    "C": ("p", "n"),
    "F": ("p", "mw"),
    "G": ("n", "r"),
    "Wx": ("q", "n"),
    "Ww": ("q", "mw"),
    "Wu": ("q", "m"),
}


@dataclass(frozen=True, eq=False)
class PlantSet:
    """The plants that explain a recording. They are, for every Δ of spectral norm at most 1::

        x⁺  = A x + B1 w + B u + G Δ (Wx x + Ww w + Wu u)
        z   = C1 x + D1 w + E u
        y_c = C x + F w

    The performance input w, the control u, the performance output z and the measurement y_c are in the user's units.

    Attributes
    ----------
    A, B1, B, C1, D1, E, C, F
        The nominal generalised plant, which is the one at Δ = 0.
    G, Wx, Ww, Wu
        The uncertainty channel. For exact data G has no columns, and the others have no rows.

    Examples
    --------
    The plants x⁺ = a x + w + u with a between 0.4 and 0.6:

    >>> import numpy as np
    >>> one, zero = np.ones((1, 1)), np.zeros((1, 1))
    >>> plants = PlantSet(A=0.5 * one, B1=one, B=one, C1=one, D1=zero, E=zero, C=one, F=zero,
    ...                   G=0.1 * one, Wx=one, Ww=zero, Wu=zero)
    >>> plants.exact, plants.centre().exact
    (False, True)
    """

    A: Array
    B1: Array
    B: Array
    C1: Array
    D1: Array
    E: Array
    C: Array
    F: Array
    G: Array
    Wx: Array
    Ww: Array
    Wu: Array

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def exact(self) -> bool:
        """Whether the set is a single plant."""
        return self.G.shape[1] == 0

    def centre(self) -> "PlantSet":
        """Return the nominal plant, at Δ = 0, as a set of one."""
        return replace(self, G=self.G[:, :0], Wx=self.Wx[:0], Ww=self.Ww[:0], Wu=self.Wu[:0])

    def sizes(self) -> dict[str, int]:
        """Return the lengths of x, u, y_c, w and z, and Δ's columns and rows, under the specs' names."""
        (n, m), (pz, mw) = self.B.shape, self.D1.shape
        return {"n": n, "m": m, "p": len(self.C), "mw": mw, "pz": pz, "q": len(self.Wx), "r": self.G.shape[1]}

    def matrices(self) -> dict[str, Array]:
        """Return the matrices by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
