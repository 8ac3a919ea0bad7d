# Output feedback in discrete time.
include "plant.lmi"
let Ahat = At
include "controller.lmi"
