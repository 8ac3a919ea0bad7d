"""Prove that a spec is well formed, for all sizes.

Shapes must agree, each inequality must be symmetric, and the constraints and the objective must be affine in the
variables. Claims are checked for their shapes only: `lmigen verify` decides them.

Example:
    lmigen check specs/synthesis/hinf.lmi
"""

import argparse

from lmigen.base.resources import locate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a .lmi file, or the name of a spec in the library")


def run(options: argparse.Namespace) -> int:
    from lmigen.lmi.compiler.pipeline import check_spec

    checked = check_spec(locate(options.spec))
    spec = checked.spec
    print(f"{spec.name} is well formed for all sizes")
    for constraint in spec.constraints:
        rows, columns = constraint.expression.shape
        proved = checked.proved(constraint.name)
        members = f" for {', '.join(map(str, constraint.loops))}" if constraint.loops else ""
        print(f"  lmi {constraint.name}{members}: {rows} by {columns}, {proved}")
    if spec.sense:
        print(f"  {spec.sense}: {checked.proved(None)}")
    for guarantee in spec.guarantees:
        rows, columns = guarantee.expression.shape
        symmetry = "" if guarantee.relation.startswith(".") else ", symmetric"
        print(f"  ensure {guarantee.name}: {rows} by {columns}{symmetry}")
    for claim in spec.claims:
        print(f"  claim {claim.name}: the shapes agree; verify checks whether it holds")
    for space in spec.null_spaces:
        print(f"  dim {space.dim}: the width of null({space.matrix.where.text}), which the data give")
    if any(bound.most.is_finite is not False for bound in spec.bounds):
        print("  the ranges of the indices are checked again once the sizes are known")
    return 0
