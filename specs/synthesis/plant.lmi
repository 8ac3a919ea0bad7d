# What all goals share: the set of plants, the unknowns, and the controller that they stand for.
# The method is that of Kristović, Jokić and Lazar, "Dynamic Output-Feedback Controller Synthesis for
# Dissipativity and H2 Performance from Noisy Input-Output Data". Over every Delta of norm at most 1:
#
#     x+  = A x + B1 w + B u + G Delta (Wx x + Ww w + Wu u)
#     z   = C1 x + D1 w + E u
#     y_c = C x + F w
dim n, m, p                     # x, u, y_c
dim mw, pz                      # w, z
dim q, r                        # Delta is r by q; both are zero for exact data

data A: (n, n)
data B1: (n, mw)
data B: (n, m)
data C1: (pz, n)
data D1: (pz, mw)
data E: (pz, m)
data C: (p, n)
data F: (p, mw)
data G: (n, r)
data Wx: (q, n)
data Ww: (q, mw)
data Wu: (q, m)

var X, Y: symmetric(n)
var At: (n, n)
var Bt: (n, p)
var Ct: (m, n)
var Dc: (m, p)

# The closed loop's z, after the change of variables.
let zx = C1 + E*Dc*C
let zy = C1*Y + E*Ct
let zw = D1 + E*Dc*F

# The paper leaves U free. This choice gives V = Y, and makes the controller's state an estimate of x.
let U = inv(Y) - X
output Bc = inv(U)*(Bt - X*B*Dc)
output Cc = (Ct - Dc*C*Y)*inv(Y)
output Ac = inv(U)*(At - X*(A*Y + B*Ct) - (Bt - X*B*Dc)*C*Y)*inv(Y)
