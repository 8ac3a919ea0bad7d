# Lyapunov's inequality in continuous time as a condition on the pairs (x, dx/dt) that the plant allows. Finsler's lemma
# turns it into an LMI in which P multiplies no matrix of the plant, and so can depend on a parameter.
problem descriptor_finsler
dim n
data A: (n, n)
var P: symmetric(n)
var F, G: (n, n)
data t: scalar

chain dilation: He(P*A) < 0 require equivalent
step slack: [He(F*A), *; P + G*A - F', -He(G)] < 0 by finsler([A, -I], [I; A], [F; G])

# For synthesis the two multipliers are tied together, which may lose solutions.
chain tied: [He(F*A), *; P + G*A - F', -He(G)] < 0 require sufficient
step one_multiplier: [He(F*A), *; P + t*F*A - F', -t*He(F)] < 0 by restriction(G = t*F)
