# H-infinity output feedback in continuous time, by eliminating the controller. The plant is in its regular form,
#
#     dx/dt = A x + B1 w1 + B u,    z = [C1 x; u],    y = C x + w2,
#
# so that the null spaces have explicit bases. The controller Theta = [Ak, Bk; Ck, Dk] has any order k.
problem hinf_output_feedback
dim n, k, m, p, mw, pz
data A: (n, n)
data B1: (n, mw)
data B: (n, m)
data C1: (pz, n)
data C: (p, n)
data gamma: scalar
var Theta: (k + m, k + p)
var X, Y: symmetric(n)
var X2, Y2: (n, k)
var X3, Y3: symmetric(k)

# The closed loop's Lyapunov matrix and its inverse.
let P = [X, X2; *, X3]
let Pinv = [Y, Y2; *, Y3]
assume inverse: P*Pinv == I
assume storage: P > 0
assume level: gamma > 0

# The bounded real lemma's matrix is Open + He(U'*Theta*V), with the block rows x, x_k, w1, w2, C1 x and u.
let Open = [He(P*diag(A, zeros(k, k))), *,        *,        *,        *;
            [B1', zeros(mw, k)]*P,      -gamma*I, *,        *,        *;
            zeros(p, n + k),            0,        -gamma*I, *,        *;
            [C1, zeros(pz, k)],         0,        0,        -gamma*I, *;
            zeros(m, n + k),            0,        0,        0,        -gamma*I]
let Input = [zeros(k, n), I(k), zeros(k, mw), zeros(k, p), zeros(k, pz), 0;
             B',          0,    0,            0,           0,            I(m)]
let U = Input*diag(P, I(mw), I(p), I(pz), I(m))
let V = [zeros(k, n), I(k), zeros(k, mw), 0,    zeros(k, pz), zeros(k, m);
         C,           0,    0,            I(p), 0,            0]
let NU = diag(Pinv, I(mw), I(p), I(pz), I(m))*[I(n),        0,     0,    0;
                                               zeros(k, n), 0,     0,    0;
                                               0,           I(mw), 0,    0;
                                               0,           0,     I(p), 0;
                                               0,           0,     0,    I(pz);
                                               -B',         0,     0,    0]
let NV = [I(n),        0,     0,     0;
          zeros(k, n), 0,     0,     0;
          0,           I(mw), 0,     0;
          -C,          0,     0,     0;
          0,           0,     I(pz), 0;
          0,           0,     0,     I(m)]

let Control = [He(A*Y) - gamma*B*B', *,        *,           *;
               B1',                  -gamma*I, *,           *;
               0,                    0,        -gamma*I(p), *;
               C1*Y,                 0,        0,           -gamma*I]
let Filter = [He(X*A) - gamma*C'*C, *,        *,        *;
              B1'*X,                -gamma*I, *,        *;
              C1,                   0,        -gamma*I, *;
              0,                    0,        0,        -gamma*I(m)]

chain synthesis: Open + He(U'*Theta*V) < 0 given inverse, storage, level require equivalent
step eliminated: diag(Control, Filter) < 0 by projection(U, Theta, V, NU, NV)

# What P > 0 leaves of itself in X and Y.
claim coupling: [X, I; I, Y] >= 0 by squares([I, Y; 0, Y2']'*P*[I, Y; 0, Y2']) given inverse, storage
