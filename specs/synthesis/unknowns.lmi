# The decision variables of every goal, and the controller's reconstruction from them. Needs nominal.lmi and F.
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
