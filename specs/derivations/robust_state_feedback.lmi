# Quadratic stabilisation of dx/dt = (A + G*Delta*Hx) x + (B + G*Delta*Hu) u for every Delta of norm at most 1,
# by Petersen's lemma. Q is the inverse of the Lyapunov matrix, and the gain is K = L*inv(Q).
problem robust_state_feedback
dim n, m, q, r
data A: (n, n)
data B: (n, m)
data G: (n, r)
data Hx: (q, n)
data Hu: (q, m)
data Delta: (r, q)
var Q: symmetric(n)
var K, L: (m, n)
var eps: scalar

assume storage: Q > 0
assume weight: eps > 0

chain design: He((A + G*Delta*Hx)*Q + (B + G*Delta*Hu)*K*Q) < 0 given storage, weight require equivalent
step linear: He(A*Q + B*L + G*Delta*(Hx*Q + Hu*L)) < 0 by substitution(L = K*Q) undo(K = L*inv(Q))
let W = Hx*Q + Hu*L
step every_plant: He(A*Q + B*L) + eps*G*G' + W'*W/eps < 0 by petersen(G, Delta, W, eps)
step lifted: [He(A*Q + B*L) + eps*G*G', *; W, -eps*I] < 0 by schur(2)
