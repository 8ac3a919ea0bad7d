"""The LMI toolchain: the compiler, the semidefinite solvers and the checks. It knows nothing of control."""
