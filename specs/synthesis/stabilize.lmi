# Stability of the whole set of plants, with one Lyapunov function. Solved with mw = pz = 0, where alpha scales out.
problem robust_stabilize
include "plant.lmi"

let alpha = 1
let Q = -I(mw)
let S = zeros(mw, pz)
let T = zeros(pz, 0)
let Rinv = I(0)
include "pi.lmi"
