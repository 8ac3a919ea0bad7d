# The closed loop after the linearising change of variables, and the reconstruction of the controller
# x_c+ = Ac x_c + Bc y, u = Cc x_c + Dc y. Needs plant.lmi and Ahat.
let Storage = [Y, I; I, X]
let Acl = [A*Y + B*Ct, A + B*Dc*C; Ahat, X*A + Bt*C]
let Bcl = [B1 + B*Dc*D21; X*B1 + Bt*D21]
let Ccl = [C1*Y + D12*Ct, C1 + D12*Dc*C]
let Dcl = D11 + D12*Dc*D21

let U = inv(Y) - X
output Bc = inv(U)*(Bt - X*B*Dc)
output Cc = (Ct - Dc*C*Y)*inv(Y)
# Near the optimum X is large and U nearly singular. The usual formula, with X*A*Y, then cancels so many digits that
# it can give an unstable loop. This one is free of X.
let next = A*Y + B*Ct
output Ac = inv(U)*(Ahat - inv(Y)*next)*inv(Y) + next*inv(Y) - Bc*C

# These are the true closed loop and its storage function P, up to a congruence.
let P = [X, U; U, -U]
let T = [Y, I; Y, 0]
claim storage: T'*P*T == Storage
claim dynamics: T'*P*[A + B*Dc*C, B*Cc; Bc*C, Ac]*T == Acl
claim inputs: T'*P*[B1 + B*Dc*D21; Bc*D21] == Bcl
claim outputs: [C1 + D12*Dc*C, D12*Cc]*T == Ccl
