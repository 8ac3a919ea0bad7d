# The least H-infinity bound that one storage function gives for the whole set of plants.
# A solution proves the bound sqrt(gamma_w*gamma_z), and the two are equal at the best alpha. The paper fixes
# gamma_z = 1. Leaving it free makes every alpha feasible as soon as the set can be stabilised.
problem robust_hinf
include "plant.lmi"
search alpha in (0, inf)
var gamma_w, gamma_z: scalar
minimize (gamma_w + gamma_z)/2

let Q = -gamma_w*I(mw)
let S = zeros(mw, pz)
let T = I(pz)
let Rinv = gamma_z*I(pz)
include "pi.lmi"
