# The least H-infinity norm from w to z that a stabilising controller gives a known plant, in continuous time.
problem hinf_output_feedback_continuous
time continuous
include "parts/continuous.lmi"
var gamma: scalar
minimize gamma
lmi positive: Storage > 0
lmi gain: [He(Acl), *,        *;
           Bcl',    -gamma*I, *;
           Ccl,     Dcl,      -gamma*I] < 0

# The same inequalities for the rounded controller's closed loop. In parts/controller.lmi, T'*P is [I, 0; X, U].
ensure gain:
    [He([I, 0; X, U]*[A + B*Dc*C, B*Cc; Bc*C, Ac]*T), [I, 0; X, U]*[B1 + B*Dc*D21; Bc*D21], *;
     *,                                               -gamma*I,                             *;
     [C1 + D12*Dc*C, D12*Cc]*T,                       Dcl,                                  -gamma*I] < 0
