"""The paper's LMIs. In: scaled plants. Out: a program, and from its points a controller or a checked denial."""
