# The least H2 norm from w to z that a stabilising controller gives a known plant, in continuous time.
problem h2_output_feedback_continuous
include "parts/continuous.lmi"
var Z: symmetric(pz)
var norm: scalar
minimize norm
lmi gramian: [He(Acl), Bcl; *, -norm*I] < 0
lmi covariance: [Storage, *; Ccl, Z] > 0
lmi energy: trace(Z) < norm
lmi strictly_proper: Dcl == 0
