# The least H2 norm from w to z that a stabilising controller gives a known plant, in discrete time.
problem h2_output_feedback_discrete
include "parts/discrete.lmi"
var Z: symmetric(pz)
var norm: scalar
minimize norm
lmi gramian: [Storage, *,      *;
              0,       norm*I, *;
              Acl,     Bcl,    Storage] > 0
lmi covariance: [Storage, *,      *;
                 0,       norm*I, *;
                 Ccl,     Dcl,    Z] > 0
lmi energy: trace(Z) < norm
