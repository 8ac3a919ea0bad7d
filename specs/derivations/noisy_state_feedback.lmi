# The library's noisy_state_feedback, from the closed loop's Lyapunov inequality for every plant.
problem noisy_state_feedback_derived
include "../library/noisy_state_feedback.lmi"
data A: (n, n)
data B: (n, m)
data D: (n, N)                  # the noise

assume explains: Xnext == A*X + B*U + D
claim plants: [I, A, B]*H*[I, A, B]' == energy - D*D' given explains

chain stability: (A + B*K)*Q*(A + B*K)' < Q
step every_plant: diag(Q, -[Q; L]*inv(Q)*[Q; L]') - alpha*H > 0 by slemma([A'; B'], H, alpha)
step linear: robust > 0 by schur(4)
