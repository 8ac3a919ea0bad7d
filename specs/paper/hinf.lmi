# Theorem 1 for the goal "hinf", and the scaling that takes its solutions to the paper's form.
problem theorem_1_hinf
include "../synthesis/hinf.lmi"
include "parts/dissipation.lmi"

# The paper fixes gamma_z = 1. Any solution gives such a one, with the same controller and with
# gamma^2 = gamma_w*gamma_z. Pi > 0 makes gamma_z positive, so it has a root.
data root: scalar
assume square: gamma_z == root^2
let Scale = diag(root*I(n), I(n)/root, root*I(mw), I(pz)/root, I(n)/root, root*I(n), I(q)/root, root*I(r))

chain scaling: Pi > 0
step scale: Scale'*Pi*Scale > 0 by congruence(Scale)
step fix_gamma_z: Pi > 0
    by substitution(gamma_z = 1, gamma_w = gamma_w*gamma_z, alpha = alpha/gamma_z,
                    X = gamma_z*X, Y = Y/gamma_z, Bt = gamma_z*Bt, Ct = Ct/gamma_z)
    given square
