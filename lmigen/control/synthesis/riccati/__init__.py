"""The paper's LMIs as Riccati equations, in O(n³). In: scaled plants, α and a level. Out: an unchecked controller."""
