# A gain u = K x that stabilises every x+ = A x + B u + d consistent with a recording of states and inputs, with one
# Lyapunov function. The method is that of van Waarde, Camlibel and Mesbahi. At least one plant must be consistent.
problem noisy_state_feedback
time discrete
dim n, m, N
data X: (n, N)                  # x(0) ... x(N - 1)
data Xnext: (n, N)              # x(1) ... x(N)
data U: (m, N)                  # u(0) ... u(N - 1)
data energy: symmetric(n)       # a bound on the sum of d*d'
var Q: symmetric(n)
var L: (m, n)
var alpha: scalar

# The consistent plants are those with [I, A, B]*H*[I, A, B]' >= 0.
let H = diag(energy, zeros(n, n), zeros(m, m)) - [Xnext; -X; -U]*[Xnext; -X; -U]'
lmi robust: [diag(Q, zeros(n, n), zeros(m, m)) - alpha*H, *;
             [0, Q, L'],                                  Q] > 0
lmi multiplier: alpha >= 0
output K = L*inv(Q)
ensure robust: [diag(Q, zeros(n, n), zeros(m, m)) - alpha*H, *;
                [0, Q, Q*K'],                                Q] > 0
ensure multiplier: alpha >= 0
