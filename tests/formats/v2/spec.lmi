problem forms
dim n, N
data Z[N]: complex(n, n)
var X[N]: complex(n, n)
var P: symmetric(n)
minimize sum(norm(X[i]) for i in 1..N) - logdet(P) + trace(P) - 1
lmi same: X[i] == Z[i] for i in 1..N
lmi floor: P .>= -sqrt(2)
output Y[i] = X[i]' for i in 1..N
