# The least H2 bound that one Gramian gives for the whole set of plants.
# A solution proves the bound sqrt(gamma_w*trace(Z)), and the two are equal at the best alpha. The paper fixes
# gamma_w = 1. Leaving it free makes every alpha feasible as soon as the set can be stabilised.
problem robust_h2
include "plant.lmi"
search alpha in (0, inf)
var Z: symmetric(pz)
var gamma_w: scalar
minimize (gamma_w + trace(Z))/2

let Q = -gamma_w*I(mw)
let S = zeros(mw, pz)
let T = zeros(pz, 0)
let Rinv = I(0)
include "pi.lmi"
include "delta.lmi"
