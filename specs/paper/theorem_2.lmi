# Theorem 2 of the paper that theorem_1.lmi names, with the feedthrough F. It ends at the Pi and the Delta of the
# goal "h2". Here Pinv is the Gramian, which the theorem calls P, and the theorem has gamma_w = 1.
problem theorem_2
include "../synthesis/h2.lmi"
include "parts/closed_loop.lmi"

chain gramian: [gamma_w*I, Bcl'; Bcl, Pinv - Acl*Pinv*Acl'] > 0
step linear_in_A: Theta > 0 by schur(1, 2) given inverse
include "parts/to_pi.lmi"

chain covariance: [Z - Dcl*Dcl'/gamma_w, Ccl*Pinv; *, Pinv] > 0
step linear_in_D: [gamma_w*I, Dcl', 0; *, Z, Ccl*Pinv; *, *, Pinv] > 0 by schur(1)
let Output = [gamma_w*I, Dcl', 0; *, Z, Ccl; *, *, P]
step to_storage: Output > 0 by congruence(diag(I(mw), I(pz), P)) given inverse
let S9 = diag(I(mw), I(pz), S6)
step transform_output: S9'*Output*S9 > 0 by congruence(S9)
step change_Ck: Delta > 0 by substitution(Ct = Cnew) undo(Ck = Cback) given inverse

# Any solution gives one with gamma_w = 1, the same controller, and mu^2 = gamma_w*trace(Z). Pi > 0 makes gamma_w
# positive, so it has a root.
data root: scalar
assume square: gamma_w == root^2
let Scale = diag(I(n)/root, root*I(n), I(mw)/root, I(0), root*I(n), I(n)/root, root*I(q), I(r)/root,
                 I(mw)/root, root*I(pz), I(n)/root, root*I(n))

chain scaling: diag(Pi, Delta) > 0
step scale: Scale'*diag(Pi, Delta)*Scale > 0 by congruence(Scale)
step fix_gamma_w: diag(Pi, Delta) > 0
    by substitution(gamma_w = 1, Z = gamma_w*Z, alpha = gamma_w*alpha,
                    X = X/gamma_w, Y = gamma_w*Y, Bt = Bt/gamma_w, Ct = gamma_w*Ct)
    given square
