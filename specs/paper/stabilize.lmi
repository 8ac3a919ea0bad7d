# The goal "stabilize" fixes alpha = 1, which loses nothing. That goal is this problem at alpha = 1 and mw = 0, where
# gamma_w drops out and the dissipation inequality is Lyapunov's.
problem theorem_1_stabilize
include "../synthesis/plant.lmi"
search alpha in (0, inf)
var gamma_w: scalar
let Q = -gamma_w*I(mw)
let S = zeros(mw, pz)
let T = zeros(pz, 0)
let Rinv = I(0)
include "../synthesis/pi.lmi"
include "parts/closed_loop.lmi"

chain decrease: [Acl, Bcl]'*P*[Acl, Bcl] < diag(P, gamma_w*I(mw))
step linear_in_P: Theta > 0 by schur(5, 6) given inverse
include "parts/to_pi.lmi"

data root: scalar
assume square: alpha == root^2
let Scale = diag(root*I(n), I(n)/root, root*I(mw), I(0), I(n)/root, root*I(n), I(q)/root, root*I(r))

chain scaling: Pi > 0
step scale: Scale'*Pi*Scale > 0 by congruence(Scale)
step fix_alpha: Pi > 0
    by substitution(alpha = 1, gamma_w = alpha*gamma_w, X = alpha*X, Y = Y/alpha, Bt = alpha*Bt, Ct = Ct/alpha)
    given square
