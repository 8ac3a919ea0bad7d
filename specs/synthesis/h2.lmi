# The least H2 bound that one Gramian gives for the whole set of plants. The objective is the bound's square.
problem robust_h2
include "plant.lmi"
search alpha in (0, inf)
var Z: symmetric(pz)
minimize trace(Z)

let Q = -I(mw)
let S = zeros(mw, pz)
let T = zeros(pz, 0)
let Rt = I(0)
include "pi.lmi"

lmi Delta: [I, zw', 0,  0;
            *, Z,   zx, zy;
            *, *,   X,  I;
            *, *,   *,  Y] > 0
