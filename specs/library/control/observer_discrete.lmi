# For x+ = A x + B w and y = C x + D w, the gain L of the observer that adds L (y - C x) to its model, with the
# least squared H2 norm from w to the state's error: the Kalman predictor. D may be singular.
problem observer_discrete
time discrete
dim n, m, p
data A: (n, n)
data B: (n, m)
data C: (p, n)
data D: (p, m)
var P: symmetric(n)
var Y: (n, p)
var Z: symmetric(m)
minimize trace(Z)
lmi decrease: [P - I, *; P*A - Y*C, P] > 0
lmi energy: [Z, *; P*B - Y*D, P] > 0
output L = inv(P)*Y
ensure decrease: (A - L*C)'*P*(A - L*C) - P + I < 0
ensure energy: (B - L*D)'*P*(B - L*D) < Z
