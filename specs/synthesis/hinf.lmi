# The least H-infinity bound that one storage function gives for the whole set of plants.
problem robust_hinf
include "plant.lmi"
search alpha in (0, inf)
var gamma_squared: scalar
minimize gamma_squared

let Q = -gamma_squared*I(mw)
let S = zeros(mw, pz)
let T = I(pz)
let Rt = I(pz)
include "pi.lmi"
