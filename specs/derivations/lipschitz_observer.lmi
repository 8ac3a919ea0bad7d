# An observer for dx/dt = A x + f(x), y = C x, where f has the Lipschitz constant k. The error e obeys
# de/dt = (A - L*C) e + d with |d| <= k |e|. Young's inequality bounds the cross term, and the gain is L = inv(P)*W.
problem lipschitz_observer
dim n, p
data A: (n, n)
data C: (p, n)
data k: scalar
data e, d: (n, 1)
var P: symmetric(n)
var L, W: (n, p)
var eps: scalar

assume storage: P > 0
assume weight: eps > 0
assume lipschitz: d'*d <= k^2*e'*e
claim cross: 2*e'*P*d <= eps*k^2*e'*e + e'*P*P*e/eps given weight, lipschitz

chain design: 2*e'*P*((A - L*C)*e + d) < 0 given storage, weight require sufficient
step bounded: e'*(He(P*(A - L*C)) + eps*k^2*I + P*P/eps)*e < 0 by bound(cross)
step every_error: He(P*(A - L*C)) + eps*k^2*I + P*P/eps < 0 by congruence(e)
step linear: He(P*A - W*C) + eps*k^2*I + P*P/eps < 0 by substitution(W = P*L) undo(L = inv(P)*W)
step lifted: [He(P*A - W*C) + eps*k^2*I, *; P, -eps*I] < 0 by schur(2)
