"""The set of plants that explain a recording."""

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
    """Over every Δ of spectral norm at most 1, the plants::

        x⁺  = A x + B1 w + B u + G Δ (Wx x + Ww w + Wu u)
        z   = C1 x + D1 w + E u
        y_c = C x + F w

    w, u, z and y_c are in the user's units. For exact data G has no columns, and Wx, Ww and Wu have no rows.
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
        """The best-fitting plant, as a set of one."""
        return replace(self, G=self.G[:, :0], Wx=self.Wx[:0], Ww=self.Ww[:0], Wu=self.Wu[:0])

    def sizes(self) -> dict[str, int]:
        """The numbers of entries of x, u, y_c, w and z, and of Δ's columns and rows, by the specs' names."""
        (n, m), (pz, mw) = self.B.shape, self.D1.shape
        return {"n": n, "m": m, "p": len(self.C), "mw": mw, "pz": pz, "q": len(self.Wx), "r": self.G.shape[1]}

    def matrices(self) -> dict[str, Array]:
        """The matrices by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
