/* ---- The semidefinite program's coefficients: reading, equilibration, and elimination of the equalities ----
 *
 *     minimise c_0 + sum of c_k x_k   where   F_0 + sum of x_k F_k >= 0   and   a_0 + sum of x_k a_k = 0
 *
 * Row k of w->table is [F_k, a_k, c_k, d_k], and row 0 holds the constants. F_k is the LMIs' lower triangles, column by
 * column. d_k is the direction in the spec's unknowns x that the row stands for, at first the unit vector.
 * Eliminating the equalities mixes the rows. Rows 1..n_free then belong to the solver's unknowns y, and
 * x = d_0 + sum of y_k d_k.
 */

enum { COST = ENTRIES + EQUALITIES, POINT = COST + 1, WIDTH = POINT + UNKNOWNS };

static double *coefficients(workspace *w, int k) { return w->table + k * WIDTH; }

/* Returns the index of entry (j, j) in a packed lower triangle. */
static int diagonal_index(int j, int n) { return j * n - j * (j - 1) / 2; }

/* Returns entry e of the equalities, as last evaluated. */
static ball equality_residual(const workspace *w, int e)
{
    const condition *c = conditions;
    for (; c < conditions + CONSTRAINTS - 1 && (c->kind != ZERO || e >= c->size); c++)
        if (c->kind == ZERO) e -= c->size;
    return w->values[c->at + e];
}

/* Fills the table by evaluating the spec at zero, and its linear part at each unit vector. Returns 0 if anything
 * overflows. */
static int read_coefficients(workspace *w)
{
    for (int k = 0; k <= UNKNOWNS; k++) {
        double *entry = coefficients(w, k), *x = entry + POINT;
        for (int i = 0; i < UNKNOWNS; i++) x[i] = i + 1 == k;
        set_variables(w->values, x, 0);
        if (!evaluate(w->values, k == 0)) return 0;
        for (const cone *c = cones; c < cones + CONES; c++)
            for (int j = 0; j < c->n; j++)
                for (int i = j; i < c->n; i++) *entry++ = w->values[c->at + i * c->n + j].middle;
        for (int e = 0; e < EQUALITIES; e++) *entry++ = equality_residual(w, e).middle;
        *entry = SENSE * w->values[OBJECTIVE].middle;
        for (int i = 0; i < POINT; i++)
            if (!is_finite(coefficients(w, k)[i])) return 0;
    }
    return 1;
}

/* Puts a 1 on the diagonal of each LMI's row that is zero for all unknowns, since such a row leaves no interior. The
 * check does not see this. */
static void fill_empty_rows(workspace *w)
{
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            int at = c->entry + diagonal_index(j, c->n), k = 0;
            while (k <= UNKNOWNS && coefficients(w, k)[at] == 0) k++;
            if (k > UNKNOWNS) coefficients(w, 0)[at] = 1;
        }
}

static double positive_or_one(double size) { return size > 0 && is_finite(size) ? size : 1; }

/* Scales each LMI's row, and each equality, so that its terms are 1 on average. */
static void equilibrate_rows(workspace *w)
{
    double *sums = w->residual, *counts = w->slack_step, *total = w->lambda, *count = w->trace_weight;
    fill(sums, 0, ENTRIES);
    fill(counts, 0, ENTRIES);
    fill(total, 0, ORDER);
    fill(count, 0, ORDER);
    for (int k = 0; k <= UNKNOWNS; k++) {
        const double *entry = coefficients(w, k), size = w->unknown_scale[k];
        for (int e = 0; e < ENTRIES; e++) {
            if (entry[e] != 0) {
                sums[e] += fabs(entry[e]) * size;
                counts[e]++;
            }
        }
    }
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = c->row, e = c->entry; j < c->row + c->n; j++)
            for (int i = j; i < c->row + c->n; i++, e++) {
                double term = w->row_scale[i] * sums[e] * w->row_scale[j];
                total[i] += term;
                count[i] += counts[e];
                if (i != j) {
                    total[j] += term;
                    count[j] += counts[e];
                }
            }
    for (int i = 0; i < ORDER; i++) w->row_scale[i] *= sqrt(positive_or_one(count[i] / total[i]));
    for (int e = 0; e < EQUALITIES; e++) {
        double sum = 0, terms = 0;
        for (int k = 0; k <= UNKNOWNS; k++) {
            const double entry = coefficients(w, k)[ENTRIES + e];
            sum += fabs(entry) * w->unknown_scale[k];
            if (entry != 0) terms++;
        }
        w->equality_scale[e] = positive_or_one(terms / sum);
    }
}

/* Scales each unknown, and the constants as one more, so that its terms are 1 on average. */
static void equilibrate_unknowns(workspace *w)
{
    double *scales = w->residual, *counts = w->slack_step;
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = c->row, e = c->entry; j < c->row + c->n; j++)
            for (int i = j; i < c->row + c->n; i++, e++) {
                counts[e] = i == j ? 1 : 2;
                scales[e] = counts[e] * w->row_scale[i] * w->row_scale[j];
            }
    for (int k = 0; k <= UNKNOWNS; k++) {
        const double *entry = coefficients(w, k);
        double sum = 0, terms = 0;
        for (int e = 0; e < ENTRIES; e++) {
            if (entry[e] != 0) {
                sum += fabs(entry[e]) * scales[e];
                terms += counts[e];
            }
        }
        for (int e = 0; e < EQUALITIES; e++) {
            sum += fabs(entry[ENTRIES + e]) * w->equality_scale[e];
            if (entry[ENTRIES + e] != 0) terms++;
        }
        w->unknown_scale[k] = positive_or_one(terms / sum);
    }
}

/* Scales rows and unknowns in turn, as in Ruiz equilibration, which removes most of the effect of their units. */
static void equilibrate(workspace *w)
{
    enum { ROUNDS = 12 };
    fill(w->row_scale, 1, ORDER);
    fill(w->unknown_scale, 1, UNKNOWNS + 1);
    for (int round = 0; round < ROUNDS; round++) {
        equilibrate_rows(w);
        equilibrate_unknowns(w);
    }
    rescale(w->row_scale, sqrt(w->unknown_scale[0]), ORDER);
    rescale(w->equality_scale, w->unknown_scale[0], EQUALITIES);
    rescale(w->unknown_scale, 1 / w->unknown_scale[0], UNKNOWNS + 1);
}

/* Tests that rounding has left the coefficients some digits, in equilibrated units. Where cancellation or underflow has
 * not, a bound on the table's optimum says nothing of the spec's. Call it before the equalities are eliminated. */
static int coefficients_are_accurate(workspace *w)
{
    const double max_error = 1e-4;
    double cost_terms = 0;
    set_variables(w->values, w->unknown_scale + 1, 0);
    if (!evaluate(w->values, 0)) return 0;
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int i = 0; i < c->n; i++)
            for (int j = 0; j <= i; j++) {
                const double radius = w->values[c->at + i * c->n + j].radius;
                if (!(w->row_scale[c->row + i] * radius * w->row_scale[c->row + j] <= max_error)) return 0;
            }
    for (int e = 0; e < EQUALITIES; e++)
        if (!(equality_residual(w, e).radius * w->equality_scale[e] <= max_error)) return 0;
    for (int k = 1; k <= UNKNOWNS; k++) cost_terms += fabs(coefficients(w, k)[COST]) * w->unknown_scale[k];
    return w->values[OBJECTIVE].radius <= max_error * cost_terms;
}

/* Sets how far each equality may miss, since doubles seldom satisfy one exactly. That depends on the data alone, so
 * a large solution cannot widen it. */
static void set_equality_tolerances(workspace *w)
{
    const double terms_rtol = 1e-9, constant_rtol = 1e-6, noise = 256 * DBL_EPSILON;
    for (int e = 0; e < EQUALITIES; e++) {
        double terms = 0, constant_term = fabs(coefficients(w, 0)[ENTRIES + e]);
        for (int k = 0; k <= UNKNOWNS; k++) terms += fabs(coefficients(w, k)[ENTRIES + e]) * w->unknown_scale[k];
        w->equality_tolerance[e] = terms_rtol * terms;
        if (constant_term > noise * terms)
            w->equality_tolerance[e] = smaller(w->equality_tolerance[e], constant_rtol * constant_term);
    }
}

/* Eliminates the equalities by Gauss-Jordan with complete pivoting, and returns the number of free unknowns. Each
 * row k behind theirs changes the equality w->pivot[k] by 1, and no other pivot's. */
static int eliminate_equalities(workspace *w)
{
    const double min_pivot = 1e-13; /* an equality with no larger pivot is redundant, and left to the check */
    for (int n_free = UNKNOWNS; n_free > 0; n_free--) {
        double largest = min_pivot;
        int best = 0, pivot = 0;
        for (int k = 1; k <= n_free; k++)
            for (int e = 0; e < EQUALITIES; e++) {
                double size = fabs(coefficients(w, k)[ENTRIES + e]) * w->unknown_scale[k] * w->equality_scale[e];
                if (size > largest) {
                    largest = size;
                    best = k;
                    pivot = e;
                }
            }
        if (!best) return n_free;
        swap(coefficients(w, best), coefficients(w, n_free), WIDTH);
        swap(w->unknown_scale + best, w->unknown_scale + n_free, 1);
        rescale(coefficients(w, n_free), 1 / coefficients(w, n_free)[ENTRIES + pivot], WIDTH);
        for (int k = 0; k <= UNKNOWNS; k++) {
            if (k == n_free) continue;
            axpy(coefficients(w, k), -coefficients(w, k)[ENTRIES + pivot], coefficients(w, n_free), WIDTH);
            coefficients(w, k)[ENTRIES + pivot] = 0;
        }
        w->pivot[n_free] = pivot;
    }
    return 0;
}

/* Computes row 0 + sum of y_k times row k, in `count` columns from `first` on. */
static void evaluate_table(workspace *w, int n_free, int first, int count, double *sum)
{
    memcpy(sum, coefficients(w, 0) + first, (size_t)count * sizeof *sum);
    for (int k = 0; k < n_free; k++) axpy(sum, w->y[k], coefficients(w, k + 1) + first, count);
}

/* Computes the spec's unknowns x from y, with iterative refinement of the equalities. */
static void recover_point(workspace *w, int n_free)
{
    evaluate_table(w, n_free, POINT, UNKNOWNS, w->x);
    for (int round = 0; round < 2 && n_free < UNKNOWNS; round++) {
        set_variables(w->values, w->x, 0);
        if (!evaluate(w->values, 1)) return;
        for (int k = n_free + 1; k <= UNKNOWNS; k++)
            axpy(w->x, -equality_residual(w, w->pivot[k]).middle, coefficients(w, k) + POINT, UNKNOWNS);
    }
}
