/* ---- A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector ----
 *
 * Each LMI's slack S and dual Z are kept as a basis G and a vector `level`, with G'SG = inv(G) Z inv(G') = diag(level).
 * Steps are taken in that basis. There a symmetric matrix is its lower triangle with sqrt(2) times each entry off the
 * diagonal, so that inner products are those of vectors.
 *
 * Control problems often have their optimum at infinity. So the method follows the path of the cost plus
 * penalty * trace(F(y)), and lowers the penalty only as fast as the gap.
 */

static const double ROOT2 = 1.4142135623730951;

typedef struct {
    int free;        /* the number of unknowns y */
    int interior;    /* every LMI seems to hold at y */
    int orthonormal; /* the Schur matrix has been too near singular, so the scaled lines are orthonormalised */
    double cost, gap, complementarity, excess, trace, first_residual;
    double penalty, dual_penalty;             /* the one aimed at, and the one that the dual has reached */
    double infeasibility, dual_infeasibility; /* the shares of the start's residuals that are left */
} path;

/* G' F G for the lower triangle of F. Its cost follows F's nonzero columns, of which a coefficient has few. */
static void to_basis(workspace *w, const cone *c, const double *entry, double *scaled)
{
    const int n = c->n;
    const double *basis = w->basis + c->square;
    double *mixed = w->diagonal;
    int touched = 0;
    fill(scaled, 0, corner(n, n));
    for (int j = 0; j < n; j++) {
        int terms = 0;
        for (int i = j; i < n; i++, entry++) {
            if (*entry == 0) continue;
            if (!terms++) fill(mixed, 0, n);
            accumulate(mixed, (i == j ? ROOT2 / 2 : ROOT2) * *entry, basis + i * n, n);
        }
        if (!terms) continue;
        const double *own = basis + j * n;
        double *out = scaled;
        for (int k = 0; k < n; out += n - k, k++) accumulate_two(out, own[k], mixed + k, mixed[k], own + k, n - k);
        touched = 1;
    }
    for (int j = 0; j < n && touched; j++) scaled[corner(j, n)] /= ROOT2;
}

/* The whole matrix diag(level) + length * change, or without a level the second term alone. */
static void unpack(double *a, const double *level, double length, const double *change, int n)
{
    for (int j = 0; j < n; j++) {
        a[j * n + j] = (level ? level[j] : 0) + length * *change++;
        for (int i = j + 1; i < n; i++) a[i * n + j] = a[j * n + i] = length * (ROOT2 / 2) * *change++;
    }
}

static double slack_trace(const path *p) { return fabs(p->trace + p->infeasibility * p->first_residual); }

/* Evaluates the LMIs at y, and how far that is from the slack. */
static void arrive(workspace *w, path *p)
{
    double *value = w->slack_change;
    combine(w, p->free, 0, ENTRIES, value), combine(w, p->free, COST, 1, &p->cost);
    p->interior = 1, p->trace = p->excess = 0;
    for (const cone *c = cones; c < cones + CONES; c++) {
        to_basis(w, c, value + c->entry, w->residual + c->entry);
        for (int j = 0, e = c->entry; j < c->n; j++) {
            double level = w->level[c->row + j];
            w->residual[e] -= level;
            p->excess += w->residual[e] * level;
            p->trace += w->weight[c->row + j] * value[e];
            for (int i = j; i < c->n; i++) w->first[i * c->n + j] = value[e++];
        }
        p->interior = p->interior && cholesky(w->first, c->n);
    }
    p->complementarity = dot(w->level, w->level, ORDER);
    p->gap = p->complementarity + fabs(p->excess) + p->dual_penalty * slack_trace(p) +
             p->dual_infeasibility * fabs(p->cost - line(w, 0)[COST]);
}

/* With the rows equilibrated, the first slack and the first dual are these multiples of I. */
static path start(workspace *w, int free, double slack, double dual)
{
    path p = {.free = free, .penalty = 1, .dual_penalty = 1, .infeasibility = 1, .dual_infeasibility = 1};
    double level = sqrt(slack * dual), tilt = sqrt(sqrt(dual / slack));
    fill(w->y, 0, UNKNOWNS), fill(w->pull, 0, UNKNOWNS), fill(w->level, level, ORDER);
    for (const cone *c = cones; c < cones + CONES; c++) {
        fill(w->basis + c->square, 0, c->n * c->n);
        for (int j = 0; j < c->n; j++) {
            double scale = w->row_scale[c->row + j] * tilt, weight = level * scale * scale;
            w->basis[c->square + j * c->n + j] = scale, w->weight[c->row + j] = weight;
            for (int k = 0; k < free; k++) w->pull[k] += weight * line(w, k + 1)[c->entry + corner(j, c->n)];
        }
    }
    arrive(w, &p);
    p.first_residual = ORDER * level * level - p.trace;
    return p;
}

/* The Cholesky factor of the scaled lines' Gram matrix. Returns 0 if that would lose too many digits. */
static int factorise(workspace *w, int n)
{
    const double least = 1e-11; /* of a pivot, against its diagonal entry */
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) w->factor[i * n + j] = dot(w->scaled + i * ENTRIES, w->scaled + j * ENTRIES, ENTRIES);
        w->step[i] = w->factor[i * n + i];
    }
    if (!cholesky(w->factor, n)) return 0;
    for (int i = 0; i < n; i++)
        if (w->factor[i * n + i] * w->factor[i * n + i] < least * w->step[i]) return 0;
    return 1;
}

/* The same factor by Gram-Schmidt, which costs more and loses half the digits. The scaled lines become orthonormal.
 * One that the others explain becomes zero, and its unknown stays where it is. */
static void orthonormalise(workspace *w, int n)
{
    const double dependent = 1e-14, again = 1e-3; /* shares of a line's length that are left */
    fill(w->factor, 0, n * n);
    for (int i = 0; i < n; i++) {
        double *own = w->scaled + i * ENTRIES, whole = sqrt(dot(own, own, ENTRIES)), left = 0;
        for (int round = 0; round < 2 && !(left > again * whole); round++) {
            for (int j = 0; j < i; j++) {
                double share = dot(own, w->scaled + j * ENTRIES, ENTRIES);
                accumulate(own, -share, w->scaled + j * ENTRIES, ENTRIES);
                w->factor[i * n + j] += share;
            }
            left = sqrt(dot(own, own, ENTRIES));
        }
        w->factor[i * n + i] = left > dependent * whole ? left : 0;
        rescale(own, left > dependent * whole ? 1 / left : 0, ENTRIES);
    }
}

/* The step towards F(y) = S, F*(Z) = cost + penalty * pull and dS + dZ = aim - diag(level), with the aim given in
 * w->dual_change. */
static void newton(workspace *w, const path *p, double penalty)
{
    const int n = p->free;
    double *step = w->step, *right = w->slack_change;
    for (int e = 0; e < ENTRIES; e++) right[e] = w->dual_change[e] - w->residual[e];
    for (int k = 0; k < n; k++) step[k] = -line(w, k + 1)[COST] - penalty * w->pull[k];
    if (p->orthonormal) forward(w->factor, step, n);
    for (int k = 0; k < n; k++) step[k] += dot(w->scaled + k * ENTRIES, right, ENTRIES);
    if (!p->orthonormal) forward(w->factor, step, n), backward(w->factor, step, n);
    memcpy(w->slack_change, w->residual, sizeof w->residual);
    for (int k = 0; k < n; k++) accumulate(w->slack_change, step[k], w->scaled + k * ENTRIES, ENTRIES);
    if (p->orthonormal) backward(w->factor, step, n);
    accumulate(w->dual_change, -1, w->slack_change, ENTRIES);
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) w->dual_change[c->entry + corner(j, c->n)] -= w->level[c->row + j];
}

/* Widens [*low, *high] to hold the eigenvalues of a change against the level. NaN if they are not finite. */
static void bracket(workspace *w, const cone *c, const double *change, double *low, double *high)
{
    const double slack = 1e-3; /* well within what a step leaves to the boundary */
    double *root = w->second;
    unpack(w->first, 0, 1, change + c->entry, c->n);
    for (int i = 0; i < c->n; i++) root[i] = 1 / sqrt(w->level[c->row + i]);
    for (int i = 0; i < c->n; i++)
        for (int j = 0; j < c->n; j++) w->first[i * c->n + j] *= root[i] * root[j];
    if (!spectrum(w, w->first, c->n, 0, slack)) *low = *high = NAN;
    for (int i = 0; i < c->n; i++) *low = smaller(*low, w->diagonal[i]), *high = larger(*high, w->diagonal[i]);
}

/* The length of a step that goes this share of the way to the cones' boundary, and at most 1. */
static double step_length(workspace *w, const double *change, double share)
{
    double low = -share, high = 0;
    for (const cone *c = cones; c < cones + CONES; c++) {
        unpack(w->first, w->level + c->row, -1 / low, change + c->entry, c->n);
        if (!cholesky(w->first, c->n)) bracket(w, c, change, &low, &high); /* a spectrum costs far more */
    }
    return -share / low;
}

/* Replaces the predictor's change of the dual by the aim of the corrector, which is S Z = target * I. */
static void aim(workspace *w, const cone *c, double target)
{
    const int n = c->n;
    const double *level = w->level + c->row;
    double *slack = w->first, *dual = w->second, *entry = w->dual_change + c->entry;
    unpack(slack, 0, 1, w->slack_change + c->entry, n), unpack(dual, 0, 1, entry, n);
    for (int j = 0; j < n; j++)
        for (int i = j; i < n; i++) {
            double product = dot(slack + i * n, dual + j * n, n) + dot(slack + j * n, dual + i * n, n);
            *entry++ = i == j ? (target - product / 2) / level[j] : -ROOT2 * product / (level[i] + level[j]);
        }
}

/* Steps, and finds the new basis. With S = L L' and L'ZL = Q diag(level^2) Q', it changes by inv(L') Q sqrt(level). */
static int advance(workspace *w, const cone *c, double primal, double dual)
{
    const int n = c->n;
    double *level = w->level + c->row, *basis = w->basis + c->square, *root = w->first, *a = w->second, *b = w->third;
    unpack(root, level, primal, w->slack_change + c->entry, n), unpack(a, level, dual, w->dual_change + c->entry, n);
    if (!cholesky(root, n)) return 0;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) root[j * n + i] = root[i * n + j]; /* L' lies above L */
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) b[i * n + j] = dot(root + i * n + i, a + j * n + i, n - i);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) a[i * n + j] = a[j * n + i] = dot(root + i * n + i, b + j * n + i, n - i);
    if (!spectrum(w, a, n, b, 0)) return 0;
    for (int j = 0; j < n; j++) {
        if (!(w->diagonal[j] > 0)) return 0;
        level[j] = sqrt(w->diagonal[j]);
        rescale(b + j * n, sqrt(level[j]), n);
        backward(root, b + j * n, n);
    }
    for (int i = 0; i < n; i++) {
        memcpy(a, basis + i * n, (size_t)n * sizeof *a);
        for (int j = 0; j < n; j++) basis[i * n + j] = dot(a, b + j * n, n);
    }
    return 1;
}

/* The complementarity that the corrector aims at. `quality` is how far the predictor could go. */
static double predict(workspace *w, const path *p, double *quality)
{
    const double outside = 0.1; /* the gap falls no faster until a point is feasible, lest it converge from outside */
    double low = -1, high = 0;
    fill(w->dual_change, 0, ENTRIES);
    newton(w, p, 0);
    /* Here dZ = -diag(level) - dS, so one spectrum gives both lengths. */
    for (const cone *c = cones; c < cones + CONES; c++) bracket(w, c, w->slack_change, &low, &high);
    double primal = -1 / low, dual = 1 / (1 + high);
    double reached = p->complementarity + primal * dual * dot(w->slack_change, w->dual_change, ENTRIES);
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            int e = c->entry + corner(j, c->n);
            reached += w->level[c->row + j] * (primal * w->slack_change[e] + dual * w->dual_change[e]);
        }
    *quality = smaller(primal, dual);
    double centring = pow(smaller(1, larger(reached / p->complementarity, 1e-3)), larger(1, 3 * *quality * *quality));
    return p->complementarity * (p->interior ? centring : larger(centring, outside));
}

/* One iteration. Returns 0 if no further step can be computed. */
static int iterate(workspace *w, path *p)
{
    const double penalty_share = 0.1;         /* penalty * trace(F) over the gap that a step aims at */
    const double cautious = 0.9, bold = 0.99; /* of the way to the boundary, after a poor and a good predictor */
    double quality;
    for (int k = 0; k < p->free; k++)
        for (const cone *c = cones; c < cones + CONES; c++)
            to_basis(w, c, line(w, k + 1) + c->entry, w->scaled + k * ENTRIES + c->entry);
    p->orthonormal = p->orthonormal || !factorise(w, p->free);
    if (p->orthonormal) orthonormalise(w, p->free);

    double target = predict(w, p, &quality);
    p->penalty = smaller(p->penalty, penalty_share * target / (slack_trace(p) + DBL_MIN));
    for (const cone *c = cones; c < cones + CONES; c++) aim(w, c, target / ORDER);
    newton(w, p, p->penalty);

    double share = cautious + (bold - cautious) * quality;
    double primal = step_length(w, w->slack_change, share), dual = step_length(w, w->dual_change, share);
    for (const cone *c = cones; c < cones + CONES; c++)
        if (!advance(w, c, primal, dual)) return 0;
    p->infeasibility *= 1 - primal, p->dual_infeasibility *= 1 - dual;
    p->dual_penalty += dual * (p->penalty - p->dual_penalty);
    accumulate(w->y, primal, w->step, p->free);
    arrive(w, p);
    return is_finite(p->gap);
}

/* By how much rounding at the point, and the residual of its dual, can have misled the gap. */
static double doubt(workspace *w, const path *p)
{
    double *dual = w->dual_change, noise = 0, along = 0, squares = 0;
    for (const cone *c = cones; c < cones + CONES; c++) {
        const double *basis = w->basis + c->square;
        for (int j = 0, e = c->entry; j < c->n; j++) {
            for (int i = 0; i < c->n; i++) w->first[i] = basis[j * c->n + i] * w->level[c->row + i];
            for (int i = j; i < c->n; i++) dual[e++] = (i == j ? 1 : 2) * dot(w->first, basis + i * c->n, c->n);
        }
    }
    for (int k = 0; k <= p->free; k++) {
        double y = k ? w->y[k - 1] : 1, terms = 0, residual = line(w, k)[COST] - dot(line(w, k), dual, ENTRIES);
        for (int e = 0; e < ENTRIES; e++) terms += fabs(line(w, k)[e] * dual[e]);
        noise += DBL_EPSILON * terms * fabs(y);
        if (!k) continue;
        /* An unknown that no LMI holds back, and that still has a cost, can lower it without end. */
        int is_held = !p->orthonormal || w->factor[(k - 1) * (p->free + 1)] > 0;
        if (!is_held && fabs(residual) > 1e-6 * terms) return HUGE_VAL;
        along += residual * y, squares += residual * y * residual * y / p->free;
    }
    return noise + fabs(along) + sqrt(squares);
}
