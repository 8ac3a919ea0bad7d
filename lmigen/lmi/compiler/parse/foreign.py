"""Advice for what papers, MATLAB, YALMIP, CVX and numpy write differently from a spec."""

from collections.abc import Collection

_EIGENVALUES = "Write lambda_max(M) or lambda_min(M) for a symmetric M, and M > 0 for positive eigenvalues."
_AS_DATA = "Compute it outside the spec, and give it as data."
_DECLARE = "Declare a variable on a line of its own, as in: var P: symmetric(n)"
_SIZES = "Name the sizes with dim, and use those names."

# Those for which another name is all that it takes.
_RENAMED = {
    "eye": "I",
    "identity": "I",
    "blkdiag": "diag",
    "block_diag": "diag",
    "blockdiag": "diag",
    "tr": "trace",
    "Tr": "trace",
    "Sym": "He",
    "her": "He",
    "Her": "He",
    "herm": "He",
    "inverse": "inv",
    "ln": "log",
    "log_det": "logdet",
    "ker": "null",
    "kernel": "null",
    "null_space": "null",
    "nullspace": "null",
    "maximum": "max",
    "minimum": "min",
    "sigma_max": "norm",
    "σ_max": "norm",
    **dict.fromkeys(("λ_max", "λmax", "eigmax"), "lambda_max"),
    **dict.fromkeys(("λ_min", "λmin", "eigmin"), "lambda_min"),
    "Re": "real",
    "Im": "imag",
}
_ADVICE = {
    "sym": "He(M) is M + M'. Where a paper's sym(M) is half of that, write He(M)/2.",
    **dict.fromkeys(("chol", "cholesky"), "For a factor F with F'*F == M, write sqrtm(M)."),
    **dict.fromkeys(("eig", "eigs", "eigvals", "eigvalsh", "eigh"), _EIGENVALUES),
    **dict.fromkeys(("svd", "svds"), "The largest singular value is norm(M)."),
    **dict.fromkeys(("det", "det_rootn", "geomean", "geo_mean"), "Write logdet(P), which has the same maximiser."),
    **dict.fromkeys(("transpose", "ctranspose"), "Write a transpose as M'."),
    **dict.fromkeys(("horzcat", "vertcat", "cat", "bmat", "block"), "Write a block matrix as [A, B; C, D]."),
    **dict.fromkeys(("size", "length", "numel", "len", "shape"), _SIZES),
    **dict.fromkeys(("sdpvar", "variable", "Variable", "lmivar"), _DECLARE),
    **dict.fromkeys(("mpower", "power", "matrix_power"), "Write a power as A^2 or A^i."),
    **dict.fromkeys(("sum_square", "sum_squares", "square"), 'Write norm(M, "fro")^2.'),
    **dict.fromkeys(("vec", "reshape"), "Stack the columns with vstack(M[:, j] for j in 1..n)."),
    **dict.fromkeys(("matrix_frac", "trace_inv", "quad_over_lin", "inv_pos"), "Bound it by a Schur complement."),
    **dict.fromkeys(("rank", "orth", "qr", "lu", "schur", "logm", "cond", "ctrb", "obsv", "c2d"), _AS_DATA),
    **dict.fromkeys(("lyap", "dlyap", "care", "dare", "lqr", "dlqr", "place", "rand", "randn"), _AS_DATA),
    "quad_form": "Write x'*P*x.",
    "dot": "Write x'*y, or trace(A'*B) for matrices.",
    "repmat": "Write kron(ones(rows, columns), M).",
    "mldivide": "Write inv(A)*B.",
    "pos": "Write max(x, 0).",
    "tan": "Write sin(x)/cos(x).",
}
_SUPERSCRIPTS = {"ᵀ": "'", "ᴴ": "'", "²": "^2", "³": "^3"}


def advice_on_name(name: str, known: Collection[str]) -> str:
    """Read an unknown name as a known one with a superscript, or as two side by side, or return nothing."""
    if name[-1] in _SUPERSCRIPTS and name[:-1] in known:
        return f" Did you mean {name[:-1]}{_SUPERSCRIPTS[name[-1]]}?"
    for first in known:
        second = name.removeprefix(first)
        if second != name and second in known and second[0].isupper():
            return f" Did you mean {first}*{second}?"
    return ""


def advice_on_function(name: str) -> str:
    """Say how a spec writes another language's function, in a sentence after a space, or return nothing."""
    if name in _RENAMED:
        return f" Did you mean {_RENAMED[name]}?"
    return f" {_ADVICE[name]}" if name in _ADVICE else ""
