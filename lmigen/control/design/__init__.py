"""The design: signals, filters, a noise bound and a goal, read from a TOML file or from Python, and checked."""
