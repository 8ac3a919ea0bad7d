# The least H2 norm from w to z that a stabilising controller gives a known plant, in continuous time.
problem h2_output_feedback_continuous
time continuous
include "parts/continuous.lmi"
var Z: symmetric(pz)
var norm: scalar
minimize norm
lmi gramian: [He(Acl), Bcl; *, -norm*I] < 0
lmi covariance: [Storage, *; Ccl, Z] > 0
lmi energy: trace(Z) < norm
lmi strictly_proper: Dcl == 0

# The same inequalities for the rounded controller's closed loop. In parts/controller.lmi, T'*P is [I, 0; X, U].
ensure gramian:
    [He([I, 0; X, U]*[A + B*Dc*C, B*Cc; Bc*C, Ac]*T), [I, 0; X, U]*[B1 + B*Dc*D21; Bc*D21];
     *,                                               -norm*I] < 0
ensure covariance: [Storage, *; [C1 + D12*Dc*C, D12*Cc]*T, Z] > 0
# An equality holds only to a tolerance, and any feedthrough, however small, makes the norm infinite.
ensure strictly_proper: [0, *; Dcl, zeros(pz, pz)] >= 0
