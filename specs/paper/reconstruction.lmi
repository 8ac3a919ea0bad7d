# The controller that lmigen computes undoes the paper's change of variables.
problem reconstruction
include "../synthesis/dissipative.lmi"
include "parts/closed_loop.lmi"

# For any Ub and V, the printed formulas of Theorem 2 and the change of variables undo each other.
assume new_A: At == Anew
assume new_B: Bt == Bnew
assume new_C: Ct == Cnew
claim there_and_back: [Aback, Bback; Cback, Dc] == [Ak, Bk; Ck, Dc] given new_A, new_B, new_C

assume old_A: Ak == Aback
assume old_B: Bk == Bback
assume old_C: Ck == Cback
claim back_and_there: [Anew, Bnew; Cnew, Dc] == [At, Bt; Ct, Dc] given old_A, old_B, old_C

# The outputs of unknowns.lmi are those formulas for Ub = U and V = Y, and some storage function has these blocks.
assume chosen_U: Ub == U
assume chosen_V: V == Y
claim shipped: [Ac, Bc; Cc, Dc] == [Aback, Bback; Cback, Dc] given chosen_U, chosen_V
claim storage_exists: [X, U; U, -U]*[Y, Y; Y, Y - inv(U)] == I
