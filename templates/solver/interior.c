/* ---- An infeasible primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector ----
 *
 *     primal: minimise c_0 + c'y           where F(y) = F_0 + sum of y_k F_k = S >= 0
 *     dual:   maximise c_0 - <F_0, Z>      where <F_k, Z> = c_k and Z >= 0
 *
 * Each LMI's slack S and dual Z are kept as the scaling matrix G and the scaled point lambda, for which
 * G'SG = inv(G) Z inv(G') = diag(lambda). Steps dS and dZ are in these coordinates, packed as svec: the lower triangle
 * with sqrt(2) times each entry off the diagonal, so that inner products are those of vectors. The Newton system is
 * solved through its Schur complement M[k][l] = <G'F_k G, G'F_l G>.
 *
 * Control problems often have their optimum at infinity. So the cost is regularised by penalty * trace(W F(y)), with
 * the first dual W as the weight, and the penalty falls only as fast as the gap.
 */

static const double ROOT2 = 1.4142135623730951;

typedef struct {
    int n_free;                    /* the number of unknowns y */
    int interior;                  /* each LMI seems to hold at y, in plain doubles */
    int uses_qr;                   /* the Schur complement has been too near singular for Cholesky's method */
    double cost;                   /* at y, without the penalty */
    double gap;                    /* an estimate, which only steers the iteration */
    double complementarity;        /* <S, Z> */
    double residual_gap;           /* <F(y) - S, Z> */
    double trace;                  /* trace(W F(y)) */
    double initial_residual_trace; /* trace(W (S - F(y))) at the start */
    double penalty, dual_penalty;  /* the one aimed at, and the one that the dual has reached */
    double infeasibility, dual_infeasibility; /* the fractions of the first residuals that are left */
} ipm_state;

/* Computes svec(G' F G) from the lower triangle of F. The work is proportional to F's nonzero columns, of which a
 * coefficient has few. */
static void apply_scaling(workspace *w, const cone *c, const double *entry, double *scaled)
{
    const int n = c->n;
    const double *G = w->scaling + c->square;
    double *column = w->diagonal;
    int is_nonzero = 0;
    fill(scaled, 0, diagonal_index(n, n));
    for (int j = 0; j < n; j++) {
        int has_terms = 0;
        for (int i = j; i < n; i++, entry++) {
            if (*entry == 0) continue;
            if (!has_terms) fill(column, 0, n);
            has_terms = 1;
            axpy(column, (i == j ? ROOT2 / 2 : ROOT2) * *entry, G + i * n, n);
        }
        if (!has_terms) continue;
        const double *row = G + j * n;
        double *out = scaled;
        for (int k = 0; k < n; out += n - k, k++) axpy2(out, row[k], column + k, column[k], row + k, n - k);
        is_nonzero = 1;
    }
    for (int j = 0; j < n && is_nonzero; j++) scaled[diagonal_index(j, n)] /= ROOT2;
}

/* Computes svec(G' F_k G) for each unknown, as the rows of w->scaled. */
static void scale_coefficients(workspace *w, int n_free)
{
    for (int k = 0; k < n_free; k++)
        for (const cone *c = cones; c < cones + CONES; c++)
            apply_scaling(w, c, coefficients(w, k + 1) + c->entry, w->scaled + k * ENTRIES + c->entry);
}

/* Forms the full matrix diag(lambda) + length * step, or the second term alone if lambda is null. */
static void unpack_step(double *a, const double *lambda, double length, const double *step, int n)
{
    for (int j = 0; j < n; j++) {
        a[j * n + j] = (lambda ? lambda[j] : 0) + length * *step++;
        for (int i = j + 1; i < n; i++) a[i * n + j] = a[j * n + i] = length * (ROOT2 / 2) * *step++;
    }
}

/* Returns trace(W S). */
static double slack_trace(const ipm_state *p) { return fabs(p->trace + p->infeasibility * p->initial_residual_trace); }

/* Evaluates the LMIs and the cost at y, the scaled primal residual G'(F(y) - S)G, and the estimate of the gap. */
static void update_residuals(workspace *w, ipm_state *p)
{
    double *value = w->slack_step;
    evaluate_table(w, p->n_free, 0, ENTRIES, value);
    evaluate_table(w, p->n_free, COST, 1, &p->cost);
    p->interior = 1;
    p->trace = p->residual_gap = 0;
    for (const cone *c = cones; c < cones + CONES; c++) {
        apply_scaling(w, c, value + c->entry, w->residual + c->entry);
        for (int j = 0, e = c->entry; j < c->n; j++) {
            double lambda = w->lambda[c->row + j];
            w->residual[e] -= lambda;
            p->residual_gap += w->residual[e] * lambda;
            p->trace += w->trace_weight[c->row + j] * value[e];
            for (int i = j; i < c->n; i++) w->work1[i * c->n + j] = value[e++];
        }
        p->interior = p->interior && cholesky(w->work1, c->n);
    }
    p->complementarity = dot(w->lambda, w->lambda, ORDER);
    p->gap = p->complementarity + fabs(p->residual_gap) + p->dual_penalty * slack_trace(p) +
             p->dual_infeasibility * fabs(p->cost - coefficients(w, 0)[COST]);
}

/* Starts from y = 0. In equilibrated rows, S and Z are the given multiples of I. */
static ipm_state initial_state(workspace *w, int n_free, double slack, double dual)
{
    ipm_state p = LMIGEN_ZEROED;
    p.n_free = n_free;
    p.penalty = p.dual_penalty = p.infeasibility = p.dual_infeasibility = 1;
    double lambda = sqrt(slack * dual), balance = sqrt(sqrt(dual / slack));
    fill(w->y, 0, UNKNOWNS);
    fill(w->trace_gradient, 0, UNKNOWNS);
    fill(w->lambda, lambda, ORDER);
    for (const cone *c = cones; c < cones + CONES; c++) {
        fill(w->scaling + c->square, 0, c->n * c->n);
        for (int j = 0; j < c->n; j++) {
            double scale = w->row_scale[c->row + j] * balance, weight = lambda * scale * scale;
            w->scaling[c->square + j * c->n + j] = scale;
            w->trace_weight[c->row + j] = weight;
            for (int k = 0; k < n_free; k++)
                w->trace_gradient[k] += weight * coefficients(w, k + 1)[c->entry + diagonal_index(j, c->n)];
        }
    }
    update_residuals(w, &p);
    p.initial_residual_trace = ORDER * lambda * lambda - p.trace;
    return p;
}

/* Computes the Cholesky factor of the Schur complement. Returns 0 if that would lose too many digits. */
static int factorise_schur(workspace *w, int n)
{
    const double min_pivot = 1e-11; /* relative to its diagonal entry */
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++)
            w->factor[i * n + j] = dot(w->scaled + i * ENTRIES, w->scaled + j * ENTRIES, ENTRIES);
    if (!cholesky(w->factor, n)) return 0;
    for (int i = 0; i < n; i++) {
        const double *row = w->factor + i * n;
        if (row[i] * row[i] < min_pivot * dot(row, row, i + 1)) return 0;
    }
    return 1;
}

/* Computes the same factor by a QR factorisation of w->scaled (modified Gram-Schmidt), which costs more and does not
 * square the condition number. The rows become orthonormal. A dependent one becomes zero, and its unknown takes no
 * step. */
static void orthonormalise(workspace *w, int n)
{
    const double rank_rtol = 1e-14, reorthogonalise_below = 1e-3; /* fractions of a row's norm */
    fill(w->factor, 0, n * n);
    for (int i = 0; i < n; i++) {
        double *row = w->scaled + i * ENTRIES, norm = sqrt(dot(row, row, ENTRIES)), remainder = 0;
        for (int round = 0; round < 2 && !(remainder > reorthogonalise_below * norm); round++) {
            for (int j = 0; j < i; j++) {
                double projection = dot(row, w->scaled + j * ENTRIES, ENTRIES);
                axpy(row, -projection, w->scaled + j * ENTRIES, ENTRIES);
                w->factor[i * n + j] += projection;
            }
            remainder = sqrt(dot(row, row, ENTRIES));
        }
        w->factor[i * n + i] = remainder > rank_rtol * norm ? remainder : 0;
        rescale(row, remainder > rank_rtol * norm ? 1 / remainder : 0, ENTRIES);
    }
}

/* Solves the Newton system for dy, dS and dZ, with the right-hand side R given in w->dual_step:
 *
 *     F(y + dy) = S + dS,    <F_k, Z + dZ> = c_k + penalty * trace(W F_k),    dS + dZ = R - diag(lambda) */
static void newton_direction(workspace *w, const ipm_state *p, double penalty)
{
    const int n = p->n_free;
    double *step = w->step, *rhs = w->slack_step;
    for (int e = 0; e < ENTRIES; e++) rhs[e] = w->dual_step[e] - w->residual[e];
    for (int k = 0; k < n; k++) step[k] = -coefficients(w, k + 1)[COST] - penalty * w->trace_gradient[k];
    if (p->uses_qr) solve_lower(w->factor, step, n);
    for (int k = 0; k < n; k++) step[k] += dot(w->scaled + k * ENTRIES, rhs, ENTRIES);
    if (!p->uses_qr) {
        solve_lower(w->factor, step, n);
        solve_transposed(w->factor, step, n);
    }
    memcpy(w->slack_step, w->residual, sizeof w->residual);
    for (int k = 0; k < n; k++) axpy(w->slack_step, step[k], w->scaled + k * ENTRIES, ENTRIES);
    if (p->uses_qr) solve_transposed(w->factor, step, n);
    axpy(w->dual_step, -1, w->slack_step, ENTRIES);
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) w->dual_step[c->entry + diagonal_index(j, c->n)] -= w->lambda[c->row + j];
}

/* Widens [*low, *high] to hold the eigenvalues of inv(diag(lambda)) * step. Sets NaN if they are not finite. */
static void widen_eigenvalue_range(workspace *w, const cone *c, const double *step, double *low, double *high)
{
    const double tolerance = 1e-3; /* well within what a step leaves to the boundary */
    double *scale = w->work2;
    unpack_step(w->work1, 0, 1, step + c->entry, c->n);
    for (int i = 0; i < c->n; i++) scale[i] = 1 / sqrt(w->lambda[c->row + i]);
    for (int i = 0; i < c->n; i++)
        for (int j = 0; j < c->n; j++) w->work1[i * c->n + j] *= scale[i] * scale[j];
    if (!symmetric_eigen(w, w->work1, c->n, 0, tolerance)) *low = *high = NAN;
    for (int i = 0; i < c->n; i++) {
        *low = smaller(*low, w->diagonal[i]);
        *high = larger(*high, w->diagonal[i]);
    }
}

/* Returns the length, at most 1, of a step that goes this fraction of the way to the cones' boundary. */
static double step_length(workspace *w, const double *step, double fraction)
{
    double low = -fraction, high = 0;
    for (const cone *c = cones; c < cones + CONES; c++) {
        unpack_step(w->work1, w->lambda + c->row, -1 / low, step + c->entry, c->n);
        /* Eigenvalues cost far more than this test of the step so far. */
        if (!cholesky(w->work1, c->n)) widen_eigenvalue_range(w, c, step, &low, &high);
    }
    return -fraction / low;
}

/* Replaces the predictor's dZ by the corrector's right-hand side, which aims at S Z = target * I and has Mehrotra's
 * second-order term. */
static void set_corrector_rhs(workspace *w, const cone *c, double target)
{
    const int n = c->n;
    const double *lambda = w->lambda + c->row;
    double *slack = w->work1, *dual = w->work2, *entry = w->dual_step + c->entry;
    unpack_step(slack, 0, 1, w->slack_step + c->entry, n);
    unpack_step(dual, 0, 1, entry, n);
    for (int j = 0; j < n; j++)
        for (int i = j; i < n; i++) {
            double product = dot(slack + i * n, dual + j * n, n) + dot(slack + j * n, dual + i * n, n);
            *entry++ = i == j ? (target - product / 2) / lambda[j] : -ROOT2 * product / (lambda[i] + lambda[j]);
        }
}

/* Takes the step, and updates the scaling. With S = L L' and L'ZL = Q diag(lambda^2) Q', G is multiplied by inv(L')
 * Q sqrt(lambda). Returns 0 if the step has left the cone. */
static int update_scaling(workspace *w, const cone *c, double primal, double dual)
{
    const int n = c->n;
    double *lambda = w->lambda + c->row, *G = w->scaling + c->square, *L = w->work1, *a = w->work2, *b = w->work3;
    unpack_step(L, lambda, primal, w->slack_step + c->entry, n);
    unpack_step(a, lambda, dual, w->dual_step + c->entry, n);
    if (!cholesky(L, n)) return 0;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < i; j++) L[j * n + i] = L[i * n + j]; /* L' lies above L */
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) b[i * n + j] = dot(L + i * n + i, a + j * n + i, n - i);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) a[i * n + j] = a[j * n + i] = dot(L + i * n + i, b + j * n + i, n - i);
    if (!symmetric_eigen(w, a, n, b, 0)) return 0;
    for (int j = 0; j < n; j++) {
        if (!(w->diagonal[j] > 0)) return 0;
        lambda[j] = sqrt(w->diagonal[j]);
        rescale(b + j * n, sqrt(lambda[j]), n);
        solve_transposed(L, b + j * n, n);
    }
    for (int i = 0; i < n; i++) {
        memcpy(a, G + i * n, (size_t)n * sizeof *a);
        for (int j = 0; j < n; j++) G[i * n + j] = dot(a, b + j * n, n);
    }
    return 1;
}

/* Computes the affine-scaling direction, and returns the complementarity that the corrector should aim at.
 * *affine_length is the shorter of its primal and dual step lengths. */
static double predictor(workspace *w, const ipm_state *p, double *affine_length)
{
    /* The gap falls no faster until a point is feasible, lest the iterates converge from outside. */
    const double min_infeasible_centring = 0.1;
    double low = -1, high = 0;
    fill(w->dual_step, 0, ENTRIES);
    newton_direction(w, p, 0);
    /* Here dZ = -diag(lambda) - dS, so the eigenvalues of dS give both step lengths. */
    for (const cone *c = cones; c < cones + CONES; c++) widen_eigenvalue_range(w, c, w->slack_step, &low, &high);
    double primal = -1 / low, dual = 1 / (1 + high);
    double affine_gap = p->complementarity + primal * dual * dot(w->slack_step, w->dual_step, ENTRIES);
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            int e = c->entry + diagonal_index(j, c->n);
            affine_gap += w->lambda[c->row + j] * (primal * w->slack_step[e] + dual * w->dual_step[e]);
        }
    *affine_length = smaller(primal, dual);
    const double reduction = smaller(1, larger(affine_gap / p->complementarity, 1e-3));
    const double centring = pow(reduction, larger(1, 3 * *affine_length * *affine_length));
    return p->complementarity * (p->interior ? centring : larger(centring, min_infeasible_centring));
}

/* Takes one predictor-corrector step. Returns 0 if none can be computed. */
static int iterate(workspace *w, ipm_state *p)
{
    const double penalty_fraction = 0.1; /* penalty * trace(F) over the gap that a step aims at */
    const double min_fraction = 0.9, max_fraction = 0.99; /* to the boundary, after a poor and a good predictor */
    double affine_length;
    scale_coefficients(w, p->n_free);
    p->uses_qr = p->uses_qr || !factorise_schur(w, p->n_free);
    if (p->uses_qr) orthonormalise(w, p->n_free);

    double target = predictor(w, p, &affine_length);
    p->penalty = smaller(p->penalty, penalty_fraction * target / (slack_trace(p) + DBL_MIN));
    for (const cone *c = cones; c < cones + CONES; c++) set_corrector_rhs(w, c, target / ORDER);
    newton_direction(w, p, p->penalty);

    double fraction = min_fraction + (max_fraction - min_fraction) * affine_length;
    double primal = step_length(w, w->slack_step, fraction), dual = step_length(w, w->dual_step, fraction);
    for (const cone *c = cones; c < cones + CONES; c++)
        if (!update_scaling(w, c, primal, dual)) return 0;
    p->infeasibility *= 1 - primal;
    p->dual_infeasibility *= 1 - dual;
    p->dual_penalty += dual * (p->penalty - p->dual_penalty);
    axpy(w->y, primal, w->step, p->n_free);
    update_residuals(w, p);
    return is_finite(p->gap);
}
