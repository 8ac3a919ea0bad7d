/* ---- The check of a point ----
 *
 * It evaluates the spec's own expressions in ball arithmetic, and shares no tolerance with the solver.
 */

/* Tests the inequalities among the conditions first..end - 1, as last evaluated. */
static int inequalities_hold(workspace *w, int first, int end)
{
    for (const condition *c = conditions + first; c < conditions + end; c++)
        for (int i = 0; c->kind != ZERO && i < c->size; i += c->side * c->side)
            if (!is_definite(w, w->values + c->at + i, c->side, c->kind == DEFINITE)) return 0;
    return 1;
}

/* Tests that each equality's residual is within its tolerance, and no larger than rounding explains. */
static int equalities_hold(const workspace *w)
{
    const double max_roundings = 64; /* multiples of the bound on the entry's own rounding error */
    for (int e = 0; e < EQUALITIES; e++) {
        ball entry = equality_residual(w, e);
        if (!(magnitude(entry) <= w->equality_tolerance[e])) return 0;
        if (!(fabs(entry.middle) <= max_roundings * entry.radius)) return 0;
    }
    return 1;
}

/* Tests the inequalities on a box around x that reaches the exact solutions of the equalities, so that they cannot
 * hold by the equalities' residuals alone. Restores the values at x. */
static int inequalities_hold_on_equalities(workspace *w, int n_free, const double *x)
{
    const double safety = 4; /* for the rounding errors of the elimination */
    fill(w->x_radius, 0, UNKNOWNS);
    for (int k = n_free + 1; k <= UNKNOWNS; k++)
        for (int i = 0; i < UNKNOWNS; i++) {
            const double residual = magnitude(equality_residual(w, w->pivot[k]));
            w->x_radius[i] += safety * residual * fabs(coefficients(w, k)[POINT + i]);
        }
    set_variables(w->values, x, w->x_radius);
    int holds = evaluate(w->values, 1) && inequalities_hold(w, 0, CONSTRAINTS);
    set_variables(w->values, x, 0);
    return evaluate(w->values, 1) && holds;
}

/* Tests that x meets the constraints, and that its rounded outputs meet the postconditions. Leaves the variables,
 * the objective and the outputs in w->values. */
static int check_point(workspace *w, int n_free, const double *x)
{
    for (int i = 0; i < UNKNOWNS; i++)
        if (!is_finite(x[i])) return 0;
    set_variables(w->values, x, 0);
    if (!evaluate(w->values, 1) || !is_finite(magnitude(w->values[OBJECTIVE]))) return 0;
    if (!inequalities_hold(w, 0, CONSTRAINTS) || !equalities_hold(w)) return 0;
    if (n_free < UNKNOWNS && !inequalities_hold_on_equalities(w, n_free, x)) return 0;
    if (!compute_outputs(w->values) || !(round_outputs(w->values) >= 0)) return 0;
    return compute_guarantees(w->values) && inequalities_hold(w, CONSTRAINTS, CONDITIONS);
}

/* Estimates the least eigenvalue, for the report. Going through the inverse Cholesky factor keeps it accurate where
 * rows differ in scale. */
static double least_eigenvalue(workspace *w, const ball *a, int n)
{
    double *root = w->work1, *inverse = w->work2, largest = 0;
    for (int i = 0; i < n * n; i++) {
        root[i] = a[i].middle;
        inverse[i] = i % (n + 1) == 0;
    }
    if (!cholesky(root, n)) return 0;
    for (int i = 0; i < n; i++) solve_lower(root, inverse + i * n, n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) root[i * n + j] = root[j * n + i] = dot(inverse + i * n, inverse + j * n, n);
    if (!symmetric_eigen(w, root, n, 0, 0)) return 0;
    for (int i = 0; i < n; i++) largest = larger(largest, w->diagonal[i]);
    return 1 / largest;
}

/* Fills in the report's margin and tolerance of each condition, after `check_point`. */
static void report_margins(workspace *w, double *margin, double *tolerance)
{
    for (int k = 0; k < CONDITIONS; k++) {
        const condition *c = conditions + k;
        margin[k] = HUGE_VAL;
        tolerance[k] = 0;
        for (int i = 0; i < c->size; i += c->kind == ZERO ? 1 : c->side * c->side) {
            const ball *a = w->values + c->at + i;
            margin[k] = smaller(margin[k], c->kind == ZERO ? -fabs(a->middle) : least_eigenvalue(w, a, c->side));
            if (c->kind == ZERO) tolerance[k] = larger(tolerance[k], magnitude(*a));
        }
    }
}
