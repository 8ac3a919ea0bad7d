"""The control toolbox: from a recording to a certified controller, on top of the LMI toolchain."""
