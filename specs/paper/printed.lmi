# With F = 0, the Pi and the Delta that are solved are the paper's, up to a congruence.
# A, B and B1 are the paper's matrices with a check, and its three block rows of H are one here.
problem printed
include "../synthesis/nominal.lmi"
dim ny, r                       # the paper's p, and its p with a tilde
let F = zeros(p, mw)

# The paper's H is [H11, H12; *, H22], and -H22 = Rz'*Rz is positive definite. Lambda = Root*Root'.
data H12: (ny, n + m + mw)
data Rz: (n + m + mw, n + m + mw)
data Xi: (ny, r)
data Root: (r, r)
data J: (n, ny)                 # inv(L)*[0; I], which plant_set.lmi shows to be Xs1'
let H22 = -Rz'*Rz
let Lambda = Root*Root'
let centre = -H12*inv(H22)
let Hbar = H12 + centre*H22

# The set of plants as lmigen has it.
let G = J*Xi*Root
let Wx = inv(Rz')*[I(n); zeros(m, n); zeros(mw, n)]
let Wu = inv(Rz')*[zeros(n, m); I(m); zeros(mw, m)]
let Ww = inv(Rz')*[zeros(n, mw); zeros(m, mw); I(mw)]
include "../synthesis/unknowns.lmi"

dim k
data Q: symmetric(mw)
data S: (mw, pz)
data T: (pz, k)
data Rt: symmetric(k)
let Rinv = inv(Rt)
search alpha in (0, inf)
var Z: symmetric(pz)
include "../synthesis/pi.lmi"
include "../synthesis/delta.lmi"

let Pi11 = [X,                  I,                  *,             *;
            I,                  Y,                  *,             *;
            -S*(C1 + E*Dc*C),   -S*(C1*Y + E*Ct),   -Q - He(S*D1), *;
            T'*(C1 + E*Dc*C),   T'*(C1*Y + E*Ct),   T'*D1,         inv(Rt)]
let Pi21 = [A + B*Dc*C,      A*Y + B*Ct,    B1,            zeros(n, k);
            X*A + Bt*C,      At,            X*B1,          0;
            [I; Dc*C; 0],    [Y; Ct; 0],    [zeros(n, mw); zeros(m, mw); I], 0;
            zeros(r, n),     0,             0,             0]
let Pi22 = [Y,               I,                 *,          *;
            I,               X,                 *,          *;
            -alpha*Hbar'*J', -alpha*Hbar'*J'*X, -alpha*H22, *;
            alpha*Xi'*J',    alpha*Xi'*J'*X,    0,          alpha*inv(Lambda)]

chain printed_pi: [Pi11, *; Pi21, Pi22] > 0
step well_scaled: Pi > 0 by congruence(diag(I(n), I(n), I(mw), I(k), I(n), I(n), inv(Rz), Root/alpha))

assume unit_noise: Q == -I
claim printed_delta: Delta == [I, D1', 0,           0;
                               *, Z,   C1 + E*Dc*C, C1*Y + E*Ct;
                               *, *,   X,           I;
                               *, *,   *,           Y] given unit_noise
