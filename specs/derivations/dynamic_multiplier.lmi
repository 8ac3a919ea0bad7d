# The certificate of a closed loop with a dynamic multiplier, as `lmigen certify` checks it. For a Delta of norm at most 1:
#
#     x+ = A x + B w + G d,    z = C x + D w,    q = Wx x + Ww w,    d = Delta q
#
# A scalar filter phi, with feedthrough 1, runs on each entry of w and of z. The inequality `filtered` is the usual one
# for the loop from v = phi w to phi z. The claims show that it gives each Delta a dissipative filtered loop, and that
# this loop has the transfer matrix of the plain one if Delta is constant.
problem dynamic_multiplier
dim n, mw, pz, q, r, kw, kz
data A: (n, n)
data B: (n, mw)
data G: (n, r)
data C: (pz, n)
data D: (pz, mw)
data Wx: (q, n)
data Ww: (q, mw)
data Aw: (kw, kw)               # phi's copies on w
data Bw: (kw, mw)
data Cw: (mw, kw)
data Az: (kz, kz)               # phi's copies on z
data Bz: (kz, pz)
data Cz: (pz, kz)
data Q: symmetric(mw)           # the supply rate; for H-infinity Q = -gamma^2 I, S = 0 and R = I
data S: (mw, pz)
data R: symmetric(pz)
var P: symmetric(n + kw + kz)
var multiplier: scalar          # 1/alpha

# Each signal as a block row on (x, the filters' two states, v, d), with w = v - Cw xw.
let state = [I(n), 0, 0, zeros(n, mw), zeros(n, r); 0, I(kw), 0, 0, 0; 0, 0, I(kz), 0, 0]
let next = [A, -B*Cw, 0, B, G; 0, Aw - Bw*Cw, 0, Bw, 0; Bz*C, -Bz*D*Cw, Az, Bz*D, 0]
let ports = [0, 0, 0, I(mw), zeros(mw, r); C, -D*Cw, Cz, D, 0]
let into = [Wx, -Ww*Cw, zeros(q, kz), Ww, zeros(q, r)]
let outof = [zeros(r, n), zeros(r, kw), zeros(r, kz), zeros(r, mw), I(r)]
let supply = [Q, S; S', R]
let balance = next'*P*next - state'*P*state + ports'*supply*ports

lmi storage: P > 0
lmi positive: multiplier > 0
lmi filtered: balance + multiplier*(into'*into - outof'*outof) < 0

# 1. It is the dissipation inequality of the loop with both filters simply appended, on (x, xw, xz, w, d).
let next0 = [A, 0, 0, B, G; 0, Aw, 0, Bw, 0; Bz*C, 0, Az, Bz*D, 0]
let ports0 = [0, Cw, 0, I(mw), zeros(mw, r); C, 0, Cz, D, 0]
let into0 = [Wx, zeros(q, kw), zeros(q, kz), Ww, zeros(q, r)]
let from_v = [I(n), 0, 0, 0, 0; 0, I(kw), 0, 0, 0; 0, 0, I(kz), 0, 0; 0, -Cw, 0, I(mw), 0; 0, 0, 0, 0, I(r)]
chain appended: next0'*P*next0 - state'*P*state + ports0'*supply*ports0 + multiplier*(into0'*into0 - outof'*outof) < 0
step inverted: filtered > 0 by congruence(from_v)

# 2. With d = Delta q the multiplier's term is semidefinite, so each plant's balance is negative by itself.
data Delta: (r, q)
let W = [Wx, -Ww*Cw, zeros(q, kz), Ww]
let closing = [I(n), 0, 0, 0; 0, I(kw), 0, 0; 0, 0, I(kz), 0; 0, 0, 0, I(mw); Delta*Wx, -Delta*Ww*Cw, 0, Delta*Ww]
claim each_plant: closing'*(into'*into - outof'*outof)*closing == W'*(I(q) - Delta'*Delta)*W

# 3. Let A and B now be one constant plant's, and s any point. The states X, Xw and Xz answer an exponential input, so T,
# on_w and on_z are transfer matrices. The filtered loop takes on_w to on_z T. Both filters are phi I, so it is T itself.
data s, phi: scalar
data X: (n, mw)
data Xw: (kw, mw)
data Xz: (kz, pz)
assume plant: B == s*X - A*X
assume input_filter: Bw == s*Xw - Aw*Xw
assume output_filter: Bz == s*Xz - Az*Xz
let T = C*X + D
let on_w = I(mw) + Cw*Xw
let on_z = I(pz) + Cz*Xz
let response = [X; Xw; Xz*T; on_w; zeros(r, mw)]
claim steady: next*response == s*state*response given plant, input_filter, output_filter
claim transfer: ports*response == [on_w; on_z*T]
claim commutes: (phi*I(pz))*T == T*(phi*I(mw))
