# Output feedback in continuous time. The shift leaves At alone in its block of He(Acl), so it can be eliminated.
include "plant.lmi"
let Ahat = At - (A + B*Dc*C)'
include "controller.lmi"
