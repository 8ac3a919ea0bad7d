# The paper's Pi, after a congruence that scales it well. A goal includes plant.lmi, then defines alpha and
# its supply rate: Q, S, and R = T*inv(Rinv)*T'.
lmi Pi: [X,            *,            *,             *,       *,  *,    *,       *;
         I,            Y,            *,             *,       *,  *,    *,       *;
         -S*zx,        -S*zy,        -Q - He(S*zw), *,       *,  *,    *,       *;
         T'*zx,        T'*zy,        T'*zw,         Rinv,    *,  *,    *,       *;
         A + B*Dc*C,   A*Y + B*Ct,   B1 + B*Dc*F,   0,       Y,  *,    *,       *;
         X*A + Bt*C,   At,           X*B1 + Bt*F,   0,       I,  X,    *,       *;
         Wx + Wu*Dc*C, Wx*Y + Wu*Ct, Ww + Wu*Dc*F,  0,       0,  0,    alpha*I, *;
         0,            0,            0,             0,       G', G'*X, 0,       I/alpha] > 0
