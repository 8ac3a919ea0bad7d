# The dilated form of Lyapunov's inequality in discrete time. The slack G takes the product with A away from P.
problem dilated_lyapunov
dim n
data A: (n, n)
var P: symmetric(n)
var G: (n, n)

assume storage: P > 0
claim tangent: G + G' - P <= G'*inv(P)*G given storage

# The dilated LMI is sufficient. G is invertible, since G + G' > P.
assume slack: G + G' > P
chain sufficiency: A'*P*A < P given storage, slack require sufficient
step lifted: [P, *; A, inv(P)] > 0 by schur(2)
step turned: [P, *; G'*A, G'*inv(P)*G] > 0 by congruence(diag(I(n), G))
step bounded: [P, *; G'*A, G + G' - P] > 0 by bound(tangent)

# A tall congruence shows the same in one step, without the hypotheses.
chain projected: [P, *; G'*A, G + G' - P] > 0 require necessary
step back: A'*P*A < P by congruence([I; -A])

# It is also necessary: G = P gives Lyapunov's inequality back.
chain necessity: [P, *; G'*A, G + G' - P] > 0 given storage require sufficient
step chosen: [P, *; P*A, P] > 0 by restriction(G = P)
step lyapunov: A'*P*A < P by schur(2)
