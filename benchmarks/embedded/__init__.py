"""The speed and the size of a generated C solver."""
