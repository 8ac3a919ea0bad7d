/* ---- A lower bound on the optimum, from a feasible dual point ----
 *
 * If Z >= 0 and <F_k, Z> = c_k for each unknown k, then no feasible point costs less than c_0 - <F_0, Z>. The solver's
 * dual has a residual in those equations, and however small that is, a distant optimum can multiply it into any error.
 * So Z = R R' is first corrected by Newton's method, and a bound is given only once
 *
 *     |c_k - <F_k, Z>| <= BACKWARD_ERROR * (|c_k| + sum over i, j of |F_k[i][j]| sqrt(Z[i][i] Z[j][j]))
 *
 * for each k: a componentwise backward error. Scaling an unknown, a row or the cost changes both sides alike, and
 * neither the point nor the constant terms enter. R lies in w->scaling. The bound is not a proof.
 */

typedef struct {
    double value; /* -HUGE_VAL if there is no feasible dual point */
    double terms; /* the sum of the magnitudes of the dual objective's terms */
} bound;

/* Saves the dual's factor R = G sqrt(lambda), and the point that it belongs to. */
static void save_dual(workspace *w)
{
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            const double root = sqrt(w->lambda[c->row + j]);
            for (int i = 0, at = c->square + j; i < c->n; i++, at += c->n) w->saved_dual[at] = w->scaling[at] * root;
        }
    memcpy(w->saved_y, w->y, sizeof w->y);
}

/* Returns the dual objective, less what rounding and the residuals may add near the saved point, if the dual is
 * feasible. Leaves the residuals in w->step. */
static bound dual_objective(workspace *w, int n_free)
{
    double *dual = w->dual_step, *largest = w->slack_step, *root = w->diagonal;
    const bound none = {-HUGE_VAL, 0};
    bound result = {0, 0};
    int feasible = 1;
    for (const cone *c = cones; c < cones + CONES; c++) {
        const double *factor = w->scaling + c->square;
        for (int i = 0; i < c->n; i++) root[i] = sqrt(dot(factor + i * c->n, factor + i * c->n, c->n));
        for (int j = 0, e = c->entry; j < c->n; j++)
            for (int i = j; i < c->n; i++, e++) {
                const double copies = i == j ? 1 : 2;
                dual[e] = copies * dot(factor + i * c->n, factor + j * c->n, c->n);
                largest[e] = copies * root[i] * root[j];
            }
    }
    for (int k = 0; k <= n_free; k++) {
        const double *entry = coefficients(w, k), residual = entry[COST] - dot(entry, dual, ENTRIES);
        double terms = fabs(entry[COST]);
        for (int e = 0; e < ENTRIES; e++) terms += fabs(entry[e]) * largest[e];
        if (k == 0) {
            result.value = residual - 4 * DBL_EPSILON * terms;
            result.terms = terms;
            continue;
        }
        w->step[k - 1] = residual;
        feasible = feasible && fabs(residual) <= BACKWARD_ERROR * terms;
        result.value -= (fabs(residual) + DBL_EPSILON * terms) * fabs(w->saved_y[k - 1]);
    }
    return feasible && is_finite(result.value) ? result : none;
}

/* Replaces Z by R (I + D) R', for the D of least norm that removes the residuals in w->step. The eigenvalues of I +
 * D are kept positive. Returns 0 if they are not finite. */
static int correct_dual(workspace *w, int n_free)
{
    const double min_eigenvalue = 1e-4; /* of I + D */
    double *change = w->dual_step, *vectors = w->work3;
    scale_coefficients(w, n_free);
    const int has_factor = factorise_schur(w, n_free);
    if (!has_factor) orthonormalise(w, n_free);
    solve_lower(w->factor, w->step, n_free);
    if (has_factor) solve_transposed(w->factor, w->step, n_free);
    fill(change, 0, ENTRIES);
    for (int k = 0; k < n_free; k++) axpy(change, w->step[k], w->scaled + k * ENTRIES, ENTRIES);
    for (const cone *c = cones; c < cones + CONES; c++) {
        const int n = c->n;
        unpack_step(w->work1, 0, 1, change + c->entry, n);
        if (!symmetric_eigen(w, w->work1, n, vectors, 0)) return 0;
        for (int j = 0; j < n; j++) rescale(vectors + j * n, sqrt(larger(1 + w->diagonal[j], min_eigenvalue)), n);
        for (double *row = w->scaling + c->square; row < w->scaling + c->square + n * n; row += n) {
            memcpy(w->work1, row, (size_t)n * sizeof *row);
            for (int j = 0; j < n; j++) row[j] = dot(w->work1, vectors + j * n, n);
        }
    }
    return 1;
}

/* Zeroes the rows of Z that the corrections keep shrinking. Where the feasible set is unbounded, every feasible dual
 * may have such rows. */
static void clear_vanishing_rows(workspace *w)
{
    const double vanishing_ratio = 1e-7; /* of a diagonal entry to its value before the corrections */
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int i = 0; i < c->n; i++) {
            double *row = w->scaling + c->square + i * c->n;
            const double *saved = w->saved_dual + c->square + i * c->n;
            if (dot(row, row, c->n) < vanishing_ratio * dot(saved, saved, c->n)) fill(row, 0, c->n);
        }
}

/* Corrects the saved dual until it is feasible, and returns its bound. Overwrites G. */
static bound dual_bound(workspace *w, int n_free)
{
    enum { MAX_CORRECTIONS = 24 }; /* one or two are usual */
    memcpy(w->scaling, w->saved_dual, sizeof w->scaling);
    bound result = dual_objective(w, n_free);
    for (int round = 0; round < MAX_CORRECTIONS && !is_finite(result.value) && correct_dual(w, n_free); round++) {
        clear_vanishing_rows(w);
        result = dual_objective(w, n_free);
    }
    return result;
}

/* Restores G after `dual_bound`, if the saved dual is that of the present iterate. */
static void restore_scaling(workspace *w)
{
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            const double root = sqrt(w->lambda[c->row + j]);
            for (int i = 0, at = c->square + j; i < c->n; i++, at += c->n) w->scaling[at] = w->saved_dual[at] / root;
        }
}
