# The paper's Delta, which bounds the covariance of z by Z. Needs unknowns.lmi, Z, and the Q of pi.lmi.
lmi Delta: [-Q, zw', 0,  0;
            *,  Z,   zx, zy;
            *,  *,   X,  I;
            *,  *,   *,  Y] > 0
