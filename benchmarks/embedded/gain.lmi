# A predictive controller's gain at the state x, with a bound on the effort.
dim n, m
data A: (n, n)
data B: (n, m)
data x: (n, 1)
var Q: symmetric(n)
var Y: (m, n)
var gamma: scalar
minimize gamma
lmi inside: [1, *; x, Q] > 0
lmi cost: [Q, *, *; A*Q + B*Y, Q, *; [Q; Y], 0, gamma*I] > 0
lmi effort: [4*I, *; Y', Q] > 0
output K = Y*inv(Q)
