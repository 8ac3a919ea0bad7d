# The D-scaling bound on the structured singular value of M, for complex uncertainty (Packard and Doyle).
# `repeated` has a block of ones for each repeated scalar, and full[j] has ones along the diagonal of full block j.
problem mu_upper_bound
dim n, N
data M: complex(n, n)
data repeated: symmetric(n)
data full[N]: diagonal(n)
var S: hermitian(n)
var d[N]: scalar
search mu in (0, inf)
minimize mu
output D = repeated .* S + sum(d[j]*full[j] for j in 1..N)
lmi positive: D > 0
lmi contracts: M'*D*M < mu^2*D
ensure positive: D > 0
ensure contracts: M'*D*M < mu^2*D
