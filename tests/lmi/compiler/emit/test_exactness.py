"""In exact arithmetic, generated code agrees with an interpreter of the syntax tree that shares nothing with it."""

from fractions import Fraction
from functools import reduce
from random import Random

import numpy as np
import pytest

import lmigen
from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.compiler.parse.syntax import Node, parse_text

NUMBERS = ["1e16", "1", "3", "0.5", "0.1", "1e-17", "9007199254740993", "36028797018963968", "1e22", "1e23", "7e-30"]
HEAD = "dim n; data a: scalar; data A: (2, 2); var x: scalar; var X: (2, 2)"
OPERATORS = {"*": np.dot, ".*": np.multiply, "/": np.divide}
FUNCTIONS = {
    "He": lambda value: value + transposed(value),
    "trace": lambda value: np.trace(value) if np.ndim(value) else value,
    "inv": lambda value: 1 / value,
    "I": lambda size: fractions(np.eye(int(size))) if size > 1 else Fraction(1),
    "ones": lambda *_: Fraction(1),
    "zeros": lambda *_: Fraction(0),
}


class Interpreter:
    """Evaluates the parser's nodes in fractions. A matrix is an array of them."""

    def __init__(self, names):
        self.names = names

    def __call__(self, node):
        return getattr(self, node.kind.lower())(node, *node.parts)

    def number(self, node):
        return Fraction(node.text)

    def name(self, node):
        value = self.names[node.text]
        return self(value) if isinstance(value, Node) else value

    def signed(self, _, sign, operand):
        return -self(operand) if sign.text == "-" else self(operand)

    def sum(self, _, first, *rest):
        return self(first) + sum(self.signed(None, *pair) for pair in zip(rest[::2], rest[1::2], strict=True))

    def product(self, _, first, *rest):
        is_repeated = first.kind == "transpose" and first.parts[0].kind == "repeated"
        value = transposed(self(rest[-1])) if is_repeated else self(first)
        for operator, operand in zip(rest[::2], rest[1::2], strict=True):
            value = OPERATORS[operator.text](value, self(operand))
        return value

    def power(self, _, base, exponent):
        value, count = self(base), int(self(exponent))
        return reduce(np.dot, [value] * count, fractions(np.eye(2))) if np.ndim(value) else value**count

    def transpose(self, _, operand):
        return transposed(self(operand))

    def indexed(self, _, operand, row, column):
        return self(operand)[int(self(row)) - 1, int(self(column)) - 1]

    def block(self, _, *rows):
        return np.array([[self(entry) for entry in row.parts] for row in rows])

    def total(self, _, _function, summand, loops):
        index, *values = loops.parts[0].parts
        turns = list(map(self, values))
        if loops.parts[0].kind == "loop":
            turns = range(int(turns[0]), int(turns[1]) + 1)
        return sum(Interpreter(self.names | {index.text: Fraction(k)})(summand) for k in turns)

    def call(self, _, function, *arguments):
        return FUNCTIONS[function.text](*map(self, arguments))


def transposed(value):
    return value.T if np.ndim(value) else value


def scalar(random, depth, names, varies=False):
    """Return the text of a scalar that is affine in the variables, and free of them unless it `varies`."""
    if depth == 0 or random.random() < 0.15:
        leaves = ["x", "X[1, 2]"] if varies else [*NUMBERS, *names, "a", "n", "I(1)", "ones(1, 1)", "zeros(1, 1)"]
        return random.choice(leaves)
    inner = scalar(random, depth - 1, names, varies)
    first, second, third = (scalar(random, random.randrange(depth), names) for _ in range(3))
    number = random.choice(NUMBERS)
    forms = [
        f"({number} - {first} - {number} + {inner})",
        f"({first} + {second} - {inner} + {third})",
        f"({first}*{second}*{inner})",
        f"({inner}/{number}/{random.choice(NUMBERS)})",
        f"(({first})^{random.choice([0, 2, 3])}*{inner})",
        f"(({number}' + a^2)^-1*{inner})",
        f"(inv(trace({number}))*{inner})",
        f"(-{inner})",
        f"He({inner})",
        f"trace({inner})'",
        f"({first} .* {inner})",
        f"sum({number} + k + {first}*{inner} for k in 1..n)".replace("k", f"k{random.getrandbits(30)}"),
        f"trace({matrix(random, depth - 1, names, varies)})",
        f"sum((-{number})^(k - 1)*trace(A^(n - k))*{inner} for k in 1..n)".replace("k", f"k{random.getrandbits(30)}"),
        f"sum(K - K^2*{inner} for K in {{-{number}, 3, {first}}})".replace("K", f"s{random.getrandbits(30)}"),
        f"trace((*)'*({matrix(random, depth - 1, names, varies)})*(A + 0.1*A'))",
    ]
    return random.choice(forms)


def matrix(random, depth, names, varies):
    inner, other = scalar(random, depth, names, varies), scalar(random, 0, names)
    return random.choice([f"[{inner}, {other}; 0.1, 1e16]", f"({other}*I(2) + {inner}*A')*A"])


def random_spec(random):
    lines, names = [HEAD], []
    for name, depth in (("b", 0), ("c", 2)):
        lines.append(f"let {name} = {scalar(random, depth, names)}")
        names.append(name)
    lines.append(f"minimize {scalar(random, 3, names, True)}")
    lines += [f"lmi s{k}: {scalar(random, 3, names, True)} > {scalar(random, 1, names)}" for k in range(3)]
    lines.append(f"lmi m: He({matrix(random, 2, names, True)}) >= X + X'")
    lines.append(f"output y = {scalar(random, 3, names, True)}*x")
    lines.append(f"output z = a + {scalar(random, 3, names)}")
    lines.append(f"ensure e: {scalar(random, 3, [*names, 'y', 'z'])} >= {scalar(random, 1, ['y'])}")
    return "\n".join(lines)


def fractions(value):
    return np.vectorize(Fraction, otypes=[object])(value) if np.ndim(value) else Fraction(value)


def interpreted(text, point):
    """Return the value of each statement by its name. An `ensure` takes the outputs from the point, as rounded."""
    evaluate = Interpreter({name: fractions(value) for name, value in point.items()})
    found = {}
    for statement in parse_text(text):
        match statement.kind, statement.parts:
            case "let", (name, definition):
                evaluate.names[name.text] = definition
            case "output", (name, definition):
                found[name.text] = evaluate(definition)
            case "minimize", (objective,):
                found["objective"] = evaluate(objective)
            case "lmi" | "ensure", (name, left, _, right):
                found[name.text] = evaluate(left) - evaluate(right)
    return found


def generated(module, point, xp):
    values = {name: xp.exact(value) for name, value in point.items()}
    relations = module.constraints(values, values, xp) | module.guarantees(values, values, xp)
    matrices = {name: matrix for name, (_, matrix) in relations.items()}
    return matrices | module.outputs(values, values, xp) | {"objective": module.objective(values, values, xp)}


@pytest.mark.parametrize("seed", range(25))
def test_generated_code_agrees_with_the_interpreter(write, seed):
    random, generator = Random(seed), np.random.default_rng(seed)
    text = random_spec(random)
    module = load_module(write(text), {"n": 2})
    shapes = {"a": (), "x": (), "y": (), "z": (), "A": (2, 2), "X": (2, 2)}
    point = {name: generator.normal(size=shape) * 10.0 ** random.randint(-9, 9) for name, shape in shapes.items()}
    expected = interpreted(text, point | {"n": 2})
    exact, enclosed = generated(module, point, rationals), generated(module, point, balls)
    assert exact.keys() == expected.keys()
    for name, value in expected.items():
        found, ball = rationals.exact(exact[name]), balls.block([[enclosed[name]]])
        assert np.all(found.numerators == value * found.denominator), f"{name} of\n{text}"
        assert np.all(abs(fractions(ball.middle) - value) <= fractions(ball.radius)), f"{name} of\n{text}"


@pytest.mark.parametrize("minus_one", ["1e16 - 1 - 1e16", "big - I(1) - big", "-big' - trace(1) + big"])
def test_numbers_that_cancel_give_the_true_verdict(write, minus_one):
    spec = f"let big = 1e16; var x: scalar; lmi above: {minus_one} - x > 0; lmi below: x > "
    assert lmigen.solve(write(spec + "-0.5")).status == "infeasible"
    assert -1.5 < lmigen.solve(write(spec + "-1.5")).values["x"] < -1


@pytest.mark.parametrize(("floor", "status"), [(0.5, "certified"), (1.5, "infeasible")])
def test_nothing_is_lost_in_the_argument_of_a_function(write, floor, status):
    spec = write(f"data a: scalar; var x: scalar; lmi up: x < sqrt(2*(1e16 + a) - 2e16); lmi down: x > {floor}")
    assert lmigen.solve(spec, {"a": 0.5}).status == status
