# The bounded real lemma in discrete time and that of the transposed plant are equivalent, by the dualisation lemma.
problem dual_bounded_real
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
data gamma: scalar
var P, Q: symmetric(n)

assume storage: P > 0
assume dual_storage: Q > 0
assume level: gamma > 0
let W = [A, B; C, D]

chain duality: W'*diag(P, I(p)/gamma)*W < diag(P, gamma*I(m)) given storage, dual_storage, level
    require equivalent
step dual: W*diag(inv(P), I(m)/gamma)*W' < diag(inv(P), gamma*I(p))
    by dualisation(diag(-P, -gamma*I(m), P, I(p)/gamma), W)
step renamed: W*diag(Q, I(m)/gamma)*W' < diag(Q, gamma*I(p)) by substitution(Q = inv(P)) undo(P = inv(Q))
step scaled: gamma*W*diag(Q, I(m)/gamma)*W' < diag(gamma*Q, gamma^2*I(p)) by scale(gamma)
