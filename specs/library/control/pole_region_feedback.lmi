# A gain K that puts each eigenvalue z of A + B K where L + z M + conj(z) M' is negative definite (Chilali and Gahinet).
# For several regions at once, give block diagonal L and M.
problem pole_region_feedback
dim n, m, r
data A: (n, n)
data B: (n, m)
data L: symmetric(r)
data M: (r, r)
var Q: symmetric(n)
var Y: (m, n)
lmi positive: Q > 0
lmi region: kron(L, Q) + He(kron(M, A*Q + B*Y)) < 0
output K = Y*inv(Q)
ensure region: kron(L, Q) + He(kron(M, (A + B*K)*Q)) < 0
