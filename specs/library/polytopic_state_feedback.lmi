# A gain u = K x that stabilises x+ = A x + B u while (A, B) moves, however fast, in the convex hull of four vertices.
# polytopic_feedback_common_discrete is the same for any number of vertices.
problem polytopic_state_feedback
time discrete
dim n, m
data A1, A2, A3, A4: (n, n)
data B1, B2, B3, B4: (n, m)
var Q: symmetric(n)
var L: (m, n)
lmi vertex1: [Q, *; A1*Q + B1*L, Q] > 0
lmi vertex2: [Q, *; A2*Q + B2*L, Q] > 0
lmi vertex3: [Q, *; A3*Q + B3*L, Q] > 0
lmi vertex4: [Q, *; A4*Q + B4*L, Q] > 0
output K = L*inv(Q)
ensure vertex1: [Q, *; (A1 + B1*K)*Q, Q] > 0
ensure vertex2: [Q, *; (A2 + B2*K)*Q, Q] > 0
ensure vertex3: [Q, *; (A3 + B3*K)*Q, Q] > 0
ensure vertex4: [Q, *; (A4 + B4*K)*Q, Q] > 0

chain decrease: (A1 + B1*K)*Q*(A1 + B1*K)' < Q
step linear: vertex1 > 0 by schur(1)
