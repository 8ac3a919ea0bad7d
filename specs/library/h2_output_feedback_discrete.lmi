# The least H2 norm from w to z that a stabilising controller gives a known plant, in discrete time.
problem h2_output_feedback_discrete
time discrete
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

# The same inequalities for the rounded controller's closed loop. In parts/controller.lmi, T'*P is [I, 0; X, U].
ensure gramian:
    [Storage,                                     *,                                    *;
     0,                                           norm*I,                               *;
     [I, 0; X, U]*[A + B*Dc*C, B*Cc; Bc*C, Ac]*T, [I, 0; X, U]*[B1 + B*Dc*D21; Bc*D21], Storage] > 0
ensure covariance:
    [Storage,                   *,      *;
     0,                         norm*I, *;
     [C1 + D12*Dc*C, D12*Cc]*T, Dcl,    Z] > 0
