# Stability of dx/dt = A x(t) + Ad x(t - h), by the Lyapunov-Krasovskii functional
#
#     V = x' P x + (the integral of x' Q x over the last h) + h (the double integral of dx' R dx),
#
# and Jensen's inequality. The language has no integrals, so the one that occurs is a name: `energy` is the integral of
# v' R v over the last h, where v = dx/dt.
problem delay_jensen
dim n
data A, Ad: (n, n)
data h, energy: scalar
data x, xd, v: (n, 1)
var P, Q, R: symmetric(n)

assume delay: h > 0
assume weight: R > 0

# Jensen's inequality. The matrix of `integrand` is semidefinite at each time, and so is its integral.
claim integrand: [v'*R*v, *; v, inv(R)] >= 0 given weight
assume integral: [energy, *; x - xd, h*inv(R)] >= 0
claim jensen: h*energy >= (x - xd)'*R*(x - xd) given integral, weight, delay

let rate = A*x + Ad*xd
let Known = 2*x'*P*rate + x'*Q*x - xd'*Q*xd + h^2*rate'*R*rate
let Free = [He(P*A) + Q - R, *; Ad'*P + R, -Q - R]

chain decrease: Known - h*energy < 0 given weight require sufficient
step bounded: Known - (x - xd)'*R*(x - xd) < 0 by bound(jensen)
step every_state: Free + h^2*[A, Ad]'*R*[A, Ad] < 0 by congruence([x; xd])
step linear: [Free, *; h*R*[A, Ad], -R] < 0 by schur(3)
