# The plants consistent with a recording (Lemma 3 of the paper) are a nominal plant plus G*Delta*W.
problem plant_set
dim ny, nd, q, N                # outputs, noises, regressors, samples
data Yd: (ny, N)
data Zd: (q, N)                 # the regressors: the paper's Xd, U and W, stacked
data theta: (ny, q)             # the paper's As, Bu0 and Bw0, side by side
data Bd: (ny, nd)
data Wd: (nd, N)
data Phi11: symmetric(nd)
data Phi12: (nd, N)
data Phi22: symmetric(N)

let Phi = [Phi11, Phi12; *, Phi22]
let Data = [Bd, Yd; 0, -Zd]
assume explains: Yd == theta*Zd + Bd*Wd
claim lemma_3: [I, theta]*Data*Phi*Data'*[I, theta]' == Bd*[I, Wd]*Phi*[I, Wd]'*Bd' given explains

# Completing the square. The first term on the right is Xi*Lambda*Xi', and W = inv(Rz').
data H11: symmetric(ny)
data H12: (ny, q)
data Rz: (q, q)
let H = [H11, H12; *, -Rz'*Rz]
let centre = H12*inv(Rz'*Rz)
let Dev = Rz*(theta - centre)'
claim about_the_centre: [I, theta]*H*[I, theta]' == [I, centre]*H*[I, centre]' - Dev'*Dev

# The paper's L = [L1; L2] has inv(L)*[0; I] = Xs1'. Its state has ny + rest entries.
dim rest
data Xs1: (ny, ny + rest)
data L1: (rest, ny + rest)
assume kernel: L1*Xs1' == 0
claim noise_enters: [L1; inv(Xs1*Xs1')*Xs1]*Xs1' == [0; I(ny)] given kernel
