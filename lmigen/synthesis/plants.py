"""The set of plants that explain a recording."""

from dataclasses import dataclass, fields

from ..runtime.module import Array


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

    def matrices(self) -> dict[str, Array]:
        """The matrices by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}
