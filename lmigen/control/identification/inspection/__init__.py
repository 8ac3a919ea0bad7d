"""A first look at a recording, which ends in a design to start from."""
