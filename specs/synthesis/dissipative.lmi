# Dissipativity of the whole set of plants for the supply rate [Q0, S; S', T*Rt*T']. The slack `shortfall` relaxes the
# rate, and a negative one proves it. Only a narrow range of alpha may be feasible: minimising the slack finds it.
problem robust_dissipative
include "plant.lmi"
dim k                           # the rank of R
data Q0: symmetric(mw)
data S: (mw, pz)
data T: (pz, k)
data Rt: symmetric(k)
search alpha in (0, inf)
var shortfall: scalar
minimize shortfall

let Q = Q0 - shortfall*I(mw)
let Rinv = (1 + shortfall)*inv(Rt)
include "pi.lmi"
