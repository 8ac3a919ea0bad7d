# The least H-infinity norm from w to z that a stabilising controller gives a known plant, in discrete time.
problem hinf_output_feedback_discrete
include "parts/discrete.lmi"
var gamma: scalar
minimize gamma
lmi gain: [Storage, *,       *,       *;
           0,       gamma*I, *,       *;
           Acl,     Bcl,     Storage, *;
           Ccl,     Dcl,     0,       gamma*I] > 0
