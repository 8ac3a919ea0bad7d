# The closed loop, and the matrices that the proofs pass through. Needs a goal of specs/synthesis.

# A plant of the set is the nominal one plus Dev'*W, with Dev' = G*Delta. Such a Delta of norm at most 1 exists exactly
# when G*G' - Dev'*Dev >= 0, that is [I; Dev]'*H*[I; Dev] >= 0.
data Dev: (q, n)
let H = diag(G*G', -I(q))
let Ap = A + Dev'*Wx
let B1p = B1 + Dev'*Ww
let Bp = B + Dev'*Wu

# Any controller of the plant's order.
var Ak: (n, n)
var Bk: (n, p)
var Ck: (m, n)
let Acl = [Ap + Bp*Dc*C, Bp*Ck; Bk*C, Ak]
let Bcl = [B1p + Bp*Dc*F; Bk*F]
let Ccl = [C1 + E*Dc*C, E*Ck]
let Dcl = D1 + E*Dc*F

# The storage function and its inverse, in blocks. Ub is the paper's U with a bar.
var Ub, V: (n, n)
var M1, M2: symmetric(n)
let P = [X, Ub; *, M1]
let Pinv = [Y, V; *, M2]
assume inverse: P*Pinv == I

# Block rows: the plant's state, the controller's state, w, and z.
let Theta11 = diag(P, -Q) - He([zeros(n, pz); zeros(n, pz); S]*[Ccl, Dcl])
let Known = [Theta11, *; T'*[Ccl, Dcl], Rinv]
let Next = [Acl, Bcl, zeros(2*n, pz)*T]
let Theta = [Known, *; Next, Pinv]

# The change of variables, and the factors that lead to it.
let Bnew = X*B*Dc + Ub*Bk
let Cnew = Dc*C*Y + Ck*V'
let Anew = X*(A*Y + B*Cnew) + Ub*(Bk*C*Y + Ak*V')
let S5 = [I(n), X; 0, Ub']
let S6 = [I(n), Y; 0, V']

# The reconstruction, as Theorem 2 prints it.
let Bback = inv(Ub)*(Bt - X*B*Dc)
let Cback = (Ct - Dc*C*Y)*inv(V')
let Aback = inv(Ub)*(At - X*(A*Y + B*Ct) - Ub*Bback*C*Y)*inv(V')
