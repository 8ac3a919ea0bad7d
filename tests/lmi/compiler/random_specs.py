"""Random specs. Each expression's value is computed in numpy as its text is written, without the compiler."""

import numpy as np
from scipy import linalg

SIZES = ["n", "n", "m", "k", "1", "n + m", "m + n", "n + 1", "n + m + k"]
AWKWARD = ["lambda", "np", "data", "values", "S", "rows", "cp", "_he", "terms", "float", "trace", "None", "Γ", "in"]


class RandomSpec:
    def __init__(self, random, forms=False):
        """With `forms` it has families, sums, slices, skew and complex matrices, kron, .* and functions."""
        self.forms = forms
        self.random, self.generator = random, np.random.default_rng(random.getrandbits(32))
        self.dims = {name: random.choice([1, 2, 2] if forms else [0, 1, 2, 2, 3, 3]) for name in "nmk"}
        self.lines = ["dim n, m, k", "search t in (0, inf)"]
        self.data, self.values = {"t": random.uniform(0.5, 2)}, {}
        self.names = random.sample(AWKWARD, 5)
        self.declared = {}
        self.matrices = {f"c{index}": self.constraint(f"c{index}") for index in range(random.randint(1, 2))}
        if forms:
            self.matrices |= self.family_of_constraints()
        text, self.objective = self.scalar(True, 2)
        self.lines.append(f"{random.choice(['minimize', 'maximize'])} {text}")
        self.text = "\n".join(self.lines)

    def count(self, size):
        return sum(self.dims.get(part, 1) for part in size.split(" + "))

    def fresh(self):
        return self.names.pop() if self.names else f"M{len(self.lines)}"

    def constraint(self, name):
        relation = self.random.choice([">", ">=", "<", "<=", "=="])
        if relation == "==":
            shape = self.random.choices(SIZES, k=2)
            (left, a), (right, b) = self.matrix(*shape, True, 3), self.matrix(*shape, True, 1)
        else:
            sizes = self.random.choices(SIZES, k=self.random.randint(1, 3))
            left, a = self.symmetric_blocks(sizes)
            right, b = self.random.choice([("0", 0), ("t*I", self.data["t"] * np.eye(len(a)))])
        self.lines.append(f"lmi {name}: {left} {relation} {right}")
        return b - a if "<" in relation else a - b

    def family_of_constraints(self):
        size = self.random.choice(SIZES)
        (left, a), (right, b) = self.family(size, "m", True), self.family("m", size, False)
        text, value = self.matrix(size, size, True, 1)
        self.lines.append(f"lmi pair: He({left}[i]*{right}[j] + i*({text})) >= 0 for i in 1..k, j in i..k")
        pairs = [(i, j) for i in range(self.dims["k"]) for j in range(i, self.dims["k"])]
        halves = {f"pair[{i + 1}, {j + 1}]": a[i] @ b[j] + (i + 1) * value for i, j in pairs}
        return {name: half + half.T for name, half in halves.items()}

    def family(self, rows, columns, varies):
        name, store = self.fresh(), self.values if varies else self.data
        store[name] = list(self.generator.normal(size=(self.dims["k"], self.count(rows), self.count(columns))))
        self.lines.append(f"{'var' if varies else 'data'} {name}[k]: ({rows}, {columns})")
        return name, store[name]

    def form(self, rows, columns, varies, depth):
        first = varies and self.random.random() < 0.5
        second, (height, width) = varies and not first, map(self.count, (rows, columns))
        match self.random.randrange(11):
            case 7:
                (base, a), (text, value) = self.leaf(rows, rows, False), self.matrix(rows, columns, varies, depth - 1)
                t, k = self.data["t"], self.dims["k"]
                powers = sum((-t) ** -s * np.linalg.matrix_power(t * a, k - s).T for s in range(k + 1))
                return f"sum((-t)^-s*((t*{base})^(k - s))' for s in 0..k)*({text})", powers @ value
            case 8:
                (one, a), (other, b) = (self.leaf(rows, columns, v) for v in (first, second))
                return f"sum(w*W for w in {{-1, t}}, W in {{{one}, -2*{other}}})", (self.data["t"] - 1) * (a - 2 * b)
            case 9:
                (outer, a), (middle, p) = self.leaf("m", rows, False), self.leaf("m", "m", first)
                text, value = self.matrix(rows, columns, second, depth - 1)
                return f"(-(*)'*{middle}*(-{outer}))*({text})", -a.T @ p @ a @ value
            case 10:
                (square, s), (text, value) = self.leaf("n", "n", False), self.matrix(rows, columns, varies, depth - 1)
                t = self.data["t"]
                low, high = np.linalg.eigvalsh(t * (s + s.T) + s.T @ s)[[0, -1]]
                pencil = f"t*He({square}) + {square}'*{square}"
                factor = f"(max(lambda_min({pencil}), -t) + min(lambda_max({pencil}), t^2, 3))"
                return f"{factor}*({text})", (max(low, -t) + min(high, t**2, 3)) * value
            case 6:
                (left, a), (middle, b) = self.family(rows, "n", first), self.family("n", columns, second)
                stacked = f"vstack(s*I({columns}) for s in 1..k)"
                value = sum((s + 1) * one @ other for s, (one, other) in enumerate(zip(a, b, strict=True)))
                return f"hstack({left}[s] for s in 1..k)*diag({middle}[s] for s in 1..k)*{stacked}", value
            case 0:
                (left, a), (right, b) = self.family(rows, "n", first), self.family("n", columns, second)
                return f"sum({left}[s]*{right}[k+1-s] for s in 1..k)", sum(map(np.matmul, a, b[::-1]))
            case 1:
                text, value = self.matrix(f"{rows} + 1", f"m + {columns}", varies, depth - 1)
                return f"({text})[2..{rows}+1, 1..{columns}]", value[1:, :width]
            case 2:
                (left, a), (right, b) = (self.matrix(rows, columns, v, depth - 1) for v in (first, second))
                return f"({left}) .* ({right}) + ones({rows}, {columns})", a * b + 1
            case 3:
                pair = [self.matrix(rows, "m", first, depth - 1), self.matrix("n", columns, second, depth - 1)]
                (left, a), (right, b) = pair[:: self.random.choice([1, -1])]
                return f"kron({left}, {right})[1..{rows}, 1..{columns}]", np.kron(a, b)[:height, :width]
            case 4:
                (left, a), (right, b) = (
                    self.leaf(rows, rows, first, "hermitian"),
                    self.leaf(columns, rows, second, "complex"),
                )
                return f"imag((1 + 2i)*{left}*{right}')", ((1 + 2j) * a @ b.conj().T).imag
        (left, a), (text, value), t = (
            self.leaf(rows, rows, False, "skew"),
            self.matrix(rows, columns, varies, 0),
            self.data["t"],
        )
        return f"sqrt(t)*expm(t*{left})*pinv(cos(t)*{left} + I)*{text}", (
            t**0.5 * linalg.expm(t * a) @ linalg.inv(np.cos(t) * a + np.eye(height)) @ value
        )

    def symmetric_blocks(self, sizes):
        cells = {}
        for i, rows in enumerate(sizes):
            cells[i, i] = self.symmetric(rows)
            for j, columns in enumerate(sizes[:i]):
                text, value = (
                    self.matrix(rows, columns, True, 2) if self.random.random() < 0.8 else self.zero(rows, columns)
                )
                lower, upper = self.random.choice([(text, "*"), ("*", f"({text})'"), (text, f"({text})'")])
                cells[i, j], cells[j, i] = (lower, value), (upper, value.T)
        return self.joined([[cells[i, j] for j in range(len(sizes))] for i in range(len(sizes))])

    def symmetric(self, size):
        if self.random.random() < 0.5:
            text, value = self.matrix(size, size, True, 2)
            return f"He({text})", value + value.T
        inner = self.random.choice(SIZES)
        outer, a = self.matrix(size, inner, False, 1)
        middle, p = self.leaf(inner, inner, True, self.random.choice(["symmetric", "diagonal"]))
        return f"({outer})*{middle}*({outer})' - I", a @ p @ a.T - np.eye(len(a))

    def zero(self, rows, columns):
        return "0", np.zeros((self.count(rows), self.count(columns)))

    def joined(self, grid):
        text = "; ".join(", ".join(text for text, _ in row) for row in grid)
        return f"[{text}]", np.block([[value for _, value in row] for row in grid])

    def leaf(self, rows, columns, varies, kind="matrix"):
        store, role = (self.values, "var") if varies else (self.data, "data")
        known = self.declared.setdefault((rows, columns, role, kind), [])
        if not known or self.random.random() < 0.3:
            known.append(name := self.fresh())
            value = self.generator.normal(size=(self.count(rows), self.count(columns)))
            if kind in ("complex", "hermitian"):
                value = value + 1j * self.generator.normal(size=value.shape)
            if kind in ("symmetric", "hermitian", "skew"):
                value = value - value.T if kind == "skew" else value + value.conj().T
            value = np.diag(np.diag(value)) if kind == "diagonal" else value
            store[name] = value.item() if kind == "scalar" else value
            written = {"matrix": f"({rows}, {columns})", "complex": f"complex({rows}, {columns})", "scalar": "scalar"}
            written = written.get(kind, f"{kind}({rows})")
            self.lines.append(f"{role} {name}: {written}")
        name = self.random.choice(known)
        return name, store[name]

    def scalar(self, varies, depth):
        match self.random.randrange(5 if depth > 0 else 2):
            case 0:
                return self.leaf("1", "1", varies, "scalar")
            case 1:
                t = self.data["t"]
                return self.random.choice(
                    [("t", t), ("0.3", 0.3), ("(t^2 - 1/3)", t**2 - 1 / 3), ("(1 + t)^-2", (1 + t) ** -2)]
                )
            case 2:
                text, value = self.matrix("1", "1", varies, depth)
                return f"({text})", value.item()
        size = self.random.choice(SIZES)
        text, value = self.matrix(size, size, varies, depth - 1)
        return f"trace({text})", np.trace(value)

    def matrix(self, rows, columns, varies, depth):
        """An expression of this shape that is affine in the variables, and free of them unless it `varies`."""
        if self.forms and depth > 0 and self.random.random() < 0.4:
            return self.form(rows, columns, varies, depth)
        first = varies and self.random.random() < 0.5
        second = varies and not first
        match self.random.randrange(9) if depth > 0 else None:
            case 0:
                (left, a), (right, b) = (self.matrix(rows, columns, v, depth - 1) for v in (varies, first))
                return f"{left} - ({right})", a - b
            case 1 | 2:
                inner = self.random.choice(SIZES)
                left, a = self.matrix(rows, inner, first, depth - 1)
                right, b = self.matrix(inner, columns, second, depth - 1)
                return f"({left})*({right})", a @ b
            case 3:
                text, value = self.matrix(columns, rows, varies, depth - 1)
                return f"({text})'", value.T
            case 4:
                (factor, s), (text, value) = (
                    self.scalar(first, depth - 1),
                    self.matrix(rows, columns, second, depth - 1),
                )
                return f"-{factor}*({text})/(t + 2)", -s * value / (self.data["t"] + 2)
            case 5 | 6:
                down, across = self.split(rows), self.split(columns)
                return self.joined([[self.matrix(i, j, varies, depth - 1) for j in across] for i in down])
            case 7:
                (root, a), (text, value) = self.leaf(rows, "n", False), self.matrix(rows, columns, varies, depth - 1)
                inverse = np.linalg.inv(a @ a.T + self.data["t"] * np.eye(len(a)))
                return f"inv({root}*{root}' + t*I)*({text})", inverse @ value
            case 8:
                text, value = self.matrix(rows, columns, varies, depth - 1)
                name = self.fresh()
                self.lines.append(f"let {name} = {text}")
                return name, value
        kinds = ["matrix", "symmetric", "diagonal", "skew"][: 3 + self.forms] if rows == columns else ["matrix"]
        return self.leaf(rows, columns, varies, self.random.choice(kinds))

    def split(self, size):
        parts = size.split(" + ")
        cut = self.random.randint(1, len(parts))
        return [" + ".join(side) for side in (parts[:cut], parts[cut:]) if side]
