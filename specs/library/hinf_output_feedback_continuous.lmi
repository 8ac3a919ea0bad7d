# The least H-infinity norm from w to z that a stabilising controller gives a known plant, in continuous time.
problem hinf_output_feedback_continuous
include "parts/continuous.lmi"
var gamma: scalar
minimize gamma
lmi positive: Storage > 0
lmi gain: [He(Acl), *,        *;
           Bcl',    -gamma*I, *;
           Ccl,     Dcl,      -gamma*I] < 0
