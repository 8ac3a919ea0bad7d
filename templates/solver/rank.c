/* ---- Null directions: those of the unknowns that no constraint depends on ----
 *
 * They make the Schur complement singular, and a step along one only magnifies rounding errors. Which they are depends
 * on the data. A rank-revealing QR factorisation of the equilibrated coefficients (Gram-Schmidt with pivoting) proposes
 * them, and the spec's own expressions confirm each. The solver then holds one unknown at zero for each direction.
 */

/* The relative change of the coefficients that counts as rounding, here and in the dual's equations. */
static const double BACKWARD_ERROR = 1e-13;

static int may_be_zero(ball a) { return fabs(a.middle) <= a.radius && is_finite(a.radius); }

/* Tests that each constraint's linear part vanishes along `direction`, up to the backward error in each of its
 * terms. Components below `noise` in equilibrated units are taken as zero. Leaves the cost's slope in w->values. */
static int is_null_direction(workspace *w, const double *direction, const double *scales, double noise)
{
    double largest = 0;
    for (int i = 0; i < UNKNOWNS; i++) largest = larger(largest, fabs(direction[i]) / scales[i]);
    for (int i = 0; i < UNKNOWNS; i++) {
        w->x[i] = fabs(direction[i]) / scales[i] < noise * largest ? 0 : direction[i];
        w->x_radius[i] = BACKWARD_ERROR * fabs(w->x[i]);
    }
    set_variables(w->values, w->x, w->x_radius);
    if (!evaluate(w->values, 0)) return 0;
    for (const condition *c = conditions; c < conditions + CONSTRAINTS; c++)
        for (int i = 0; i < c->size; i++)
            if (!may_be_zero(w->values[c->at + i])) return 0;
    return 1;
}

/* Swaps two of the solver's unknowns, which count from 0. */
static void swap_unknowns(workspace *w, int a, int b)
{
    swap(coefficients(w, a + 1), coefficients(w, b + 1), WIDTH);
    swap(w->unknown_scale + a + 1, w->unknown_scale + b + 1, 1);
    swap(w->scaled + a * ENTRIES, w->scaled + b * ENTRIES, ENTRIES);
    swap(w->factor + a * UNKNOWNS, w->factor + b * UNKNOWNS, UNKNOWNS);
}

/* Returns the numerical rank of w->scaled, and puts that many independent rows first. For each of the others, the
 * row of w->factor is a direction of the spec's unknowns in which the constraints nearly vanish. */
static int reveal_rank(workspace *w, int n_free)
{
    const double rank_tolerance = 1e-9; /* the norm that is left of a row whose entries were 1 on average */
    for (int k = 0; k < n_free; k++) {
        fill(w->factor + k * UNKNOWNS, 0, UNKNOWNS);
        axpy(w->factor + k * UNKNOWNS, w->unknown_scale[k + 1], coefficients(w, k + 1) + POINT, UNKNOWNS);
    }
    for (int rank = 0; rank < n_free; rank++) {
        double *pivot = w->scaled + rank * ENTRIES, longest = 0;
        int best = rank;
        for (int k = rank; k < n_free; k++) {
            double square = dot(w->scaled + k * ENTRIES, w->scaled + k * ENTRIES, ENTRIES);
            if (square > longest) {
                longest = square;
                best = k;
            }
        }
        if (!(longest > rank_tolerance * rank_tolerance)) return rank;
        swap_unknowns(w, rank, best);
        for (int k = rank + 1; k < n_free; k++) {
            double projection = dot(w->scaled + k * ENTRIES, pivot, ENTRIES) / longest;
            axpy(w->scaled + k * ENTRIES, -projection, pivot, ENTRIES);
            axpy(w->factor + k * UNKNOWNS, -projection, w->factor + rank * UNKNOWNS, UNKNOWNS);
        }
    }
    return n_free;
}

/* Moves an unknown for each null direction to the end, and returns the number of the others. Sets *unbounded if the
 * cost changes along one. `scales` are those of the spec's unknowns. */
static int drop_null_directions(workspace *w, int n_free, const double *scales, int *unbounded)
{
    static const double noise_levels[] = {1e-14, 1e-11, 1e-8};
    for (int k = 0; k < n_free; k++)
        for (const cone *c = cones; c < cones + CONES; c++)
            for (int j = c->row, e = c->entry; j < c->row + c->n; j++)
                for (int i = j; i < c->row + c->n; i++, e++) {
                    const double entry = coefficients(w, k + 1)[e] * w->unknown_scale[k + 1];
                    w->scaled[k * ENTRIES + e] = entry * w->row_scale[i] * w->row_scale[j];
                }
    if (n_free == UNKNOWNS && factorise_schur(w, n_free)) return n_free; /* the usual case, at a third of the cost */

    const int rank = reveal_rank(w, n_free);
    int kept = n_free;
    for (int k = n_free - 1; k >= rank; k--) {
        int is_null = 0, keeps_cost = 0;
        for (int i = 0; i < 3 && !keeps_cost; i++) {
            if (!is_null_direction(w, w->factor + k * UNKNOWNS, scales, noise_levels[i])) continue;
            is_null = 1;
            keeps_cost = may_be_zero(w->values[OBJECTIVE]);
        }
        if (is_null && !keeps_cost) *unbounded = 1;
        if (is_null) swap_unknowns(w, k, --kept);
    }
    return kept;
}
