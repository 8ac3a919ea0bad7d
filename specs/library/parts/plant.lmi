# The plant and the variables of output feedback, after the change of variables of Scherer, Gahinet and Chilali.
#
#     x+ or dx/dt = A x + B1 w + B u
#     z           = C1 x + D11 w + D12 u
#     y           = C x + D21 w
dim n, m, p                     # x, u, y
dim mw, pz                      # w, z
data A: (n, n)
data B1: (n, mw)
data B: (n, m)
data C1: (pz, n)
data C: (p, n)
data D11: (pz, mw)
data D12: (pz, m)
data D21: (p, mw)

var X, Y: symmetric(n)
var At: (n, n)
var Bt: (n, p)
var Ct: (m, n)
var Dc: (m, p)
