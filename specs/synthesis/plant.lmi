# What all goals share: the set of plants, the decision variables, and the controller's reconstruction.
# The method is that of Kristović, Jokić and Lazar, "Dynamic Output-Feedback Controller Synthesis for
# Dissipativity and H2 Performance from Noisy Input-Output Data". Over every Delta of norm at most 1:
#
#     x+  = A x + B1 w + B u + G Delta (Wx x + Ww w + Wu u)
#     z   = C1 x + D1 w + E u
#     y_c = C x + F w
include "nominal.lmi"
dim q, r                        # Delta is r by q; both are zero for exact data
data F: (p, mw)
data G: (n, r)
data Wx: (q, n)
data Ww: (q, mw)
data Wu: (q, m)

include "unknowns.lmi"
