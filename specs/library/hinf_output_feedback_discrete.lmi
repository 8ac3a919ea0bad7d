# The least H-infinity norm from w to z that a stabilising controller gives a known plant, in discrete time.
problem hinf_output_feedback_discrete
time discrete
include "parts/discrete.lmi"
var gamma: scalar
minimize gamma
lmi gain: [Storage, *,       *,       *;
           0,       gamma*I, *,       *;
           Acl,     Bcl,     Storage, *;
           Ccl,     Dcl,     0,       gamma*I] > 0

# The same inequalities for the rounded controller's closed loop. In parts/controller.lmi, T'*P is [I, 0; X, U].
ensure gain:
    [Storage,                                     *,                                    *,       *;
     0,                                           gamma*I,                              *,       *;
     [I, 0; X, U]*[A + B*Dc*C, B*Cc; Bc*C, Ac]*T, [I, 0; X, U]*[B1 + B*Dc*D21; Bc*D21], Storage, *;
     [C1 + D12*Dc*C, D12*Cc]*T,                   Dcl,                                  0,       gamma*I] > 0
