"""From a spec to a generated module: parse, check, lower, emit."""
