# Pi > 0 makes I - X*Y invertible, so the controller can be reconstructed: it is U*Y, and both factors are definite.
problem coupling
include "../synthesis/hinf.lmi"

assume solved: Pi > 0
claim corner: [X, I; I, Y] > 0 given solved
claim second_factor: Y > 0 given corner
claim first_factor: U < 0 given corner
claim product: I - X*Y == U*Y given corner
