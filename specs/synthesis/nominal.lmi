# The nominal plant, at the centre of the set. plant.lmi has its equations.
dim n, m, p                     # x, u, y_c
dim mw, pz                      # w, z

data A: (n, n)
data B1: (n, mw)
data B: (n, m)
data C1: (pz, n)
data D1: (pz, mw)
data E: (pz, m)
data C: (p, n)
