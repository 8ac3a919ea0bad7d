# The steps that the proofs share: from Theta > 0 for every plant of the set, to the Pi that is solved.
# It continues a chain that has reached Theta of closed_loop.lmi, whose blocks are
#     1 x   2 x_c   3 w   4 z   5 next x   6 next x_c
# Only block row 5 depends on the plant. Rest is Theta without it, and that row is Centre + Dev'*W.
let Rest = [Known, *; [Bk*C, Ak, Bk*F, zeros(n, pz)*T], M2]
let Centre = [A + B*Dc*C, B*Ck, B1 + B*Dc*F, zeros(n, pz)*T, V]
let W = [Wx + Wu*Dc*C, Wu*Ck, Ww + Wu*Dc*F, zeros(q, pz)*T, zeros(q, n)]

step isolate_the_plant: Y - (Centre + Dev'*W)*inv(Rest)*(Centre + Dev'*W)' > 0
    by schur(1, 2, 3, 4, 6)

step every_plant: diag(Y, zeros(q, q)) - alpha*H - [Centre; W]*inv(Rest)*[Centre; W]' > 0
    by slemma(Dev, H, alpha)

step restore_the_rest: [Rest,   *,              *;
                        Centre, Y - alpha*G*G', *;
                        W,      0,              alpha*I] > 0
    by schur(1, 2, 3, 4, 5)

let Linear = [Rest,   *,  *,       *;
              Centre, Y,  *,       *;
              W,      0,  alpha*I, *;
              0,      G', 0,       I/alpha]
step linear_in_G: Linear > 0 by schur(8)

let Nominal = [A + B*Dc*C, B*Ck, B1 + B*Dc*F, zeros(n, pz)*T;
               Bk*C,       Ak,   Bk*F,        0]
let Ordered = [Known,                                   *,       *,       *;
               Nominal,                                 Pinv,    *,       *;
               [Wx + Wu*Dc*C, Wu*Ck, Ww + Wu*Dc*F, 0],  0,       alpha*I, *;
               0,                                       [G', 0], 0,       I/alpha]
step plant_first: Ordered > 0 by reorder(1, 2, 3, 4, 6, 5, 7, 8)

let S8 = diag(S6, I(mw), Rinv^0, S5, I(q), I(r))
step transform: S8'*Ordered*S8 > 0 by congruence(S8)

step change_variables: Pi > 0
    by substitution(At = Anew, Bt = Bnew, Ct = Cnew)
    undo(Ak = Aback, Bk = Bback, Ck = Cback)
    given inverse
