# From the closed loop's dissipation inequality, for every plant of the set, to Pi.
include "closed_loop.lmi"

let R = T*inv(Rinv)*T'
let Signals = [I(2*n), 0; Acl, Bcl; 0, I(mw); Ccl, Dcl]
chain dissipation: Signals'*diag(-P, P, [Q, S; S', R])*Signals < 0

step linear_in_R: Known - Next'*P*Next > 0 by schur(4)
step linear_in_P: Theta > 0 by schur(5, 6) given inverse
include "to_pi.lmi"
