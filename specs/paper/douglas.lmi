# Douglas's lemma: the deviations G*Delta with Delta of norm at most 1 are all that meet the quadratic bound.
problem douglas
dim n, q, r
data G: (n, r)
data Delta: (r, q)
data Dev: (q, n)

assume contraction: Delta*Delta' <= I
claim each_meets_it: (G*Delta)*(G*Delta)' <= G*G' given contraction

# For a Dev that meets the bound, Found has norm at most 1, and G*Found is Dev', since Miss'*Miss <= 0 makes Miss zero.
assume quadratic_bound: Dev'*Dev <= G*G'
let Room = G*G' - Dev'*Dev
let Found = pinv(G)*Dev'
let Miss = Dev - (G*Found)'
let Kernel = I - pinv(G)*G
let Outside = I - G*pinv(G)
claim is_contraction: Found*Found' <= I by squares(pinv(G)*Room*pinv(G)', Kernel'*Kernel) given quadratic_bound
claim is_exact: Miss'*Miss <= 0 by squares(Outside*Room*Outside') given quadratic_bound
