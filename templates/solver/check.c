/* ---- The check of a point, against the spec as it is written ---- */

static int inequalities_hold(workspace *w, int first, int end)
{
    for (const condition *c = conditions + first; c < conditions + end; c++)
        for (int i = 0; c->kind != ZERO && i < c->size; i += c->side * c->side)
            if (!definite(w, w->values + c->at + i, c->side, c->kind == DEFINITE)) return 0;
    return 1;
}

/* Within what the data allows, and by no more than rounding explains. */
static int equalities_hold(const workspace *w)
{
    const double rounding = 64; /* times the bound on the entry's own rounding error */
    for (int e = 0; e < EQUALITIES; e++) {
        ball entry = misfit(w, e);
        if (!(reach(entry) <= w->allowed[e] && fabs(entry.middle) <= rounding * entry.radius)) return 0;
    }
    return 1;
}

/* Whether the LMIs hold without the help of the rounding by which the point misses the equalities. */
static int clears_equalities(workspace *w, int free, const double *x)
{
    const double safety = 4; /* for the error in the lines themselves */
    fill(w->spread, 0, UNKNOWNS);
    for (int k = free + 1; k <= UNKNOWNS; k++)
        for (int i = 0; i < UNKNOWNS; i++)
            w->spread[i] += safety * reach(misfit(w, w->pivot[k])) * fabs(line(w, k)[POINT + i]);
    set_variables(w->values, x, w->spread);
    int clears = evaluate(w->values, 1) && inequalities_hold(w, 0, CONSTRAINTS);
    set_variables(w->values, x, 0);
    return evaluate(w->values, 1) && clears;
}

/* Whether x meets the constraints, and its outputs as rounded what the spec ensures. Leaves all among the values. */
static int passes(workspace *w, int free, const double *x)
{
    for (int i = 0; i < UNKNOWNS; i++)
        if (!is_finite(x[i])) return 0;
    set_variables(w->values, x, 0);
    if (!evaluate(w->values, 1) || !is_finite(reach(w->values[OBJECTIVE]))) return 0;
    if (!inequalities_hold(w, 0, CONSTRAINTS) || !equalities_hold(w)) return 0;
    if (free < UNKNOWNS && !clears_equalities(w, free, x)) return 0;
    if (!compute_outputs(w->values) || !(round_outputs(w->values) >= 0)) return 0;
    return compute_guarantees(w->values) && inequalities_hold(w, CONSTRAINTS, CONDITIONS);
}

/* For the report. It goes through the inverse Cholesky factor, which keeps it right where rows differ in scale. */
static double least_eigenvalue(workspace *w, const ball *a, int n)
{
    double *root = w->first, *inverse = w->second, largest = 0;
    for (int i = 0; i < n * n; i++) root[i] = a[i].middle, inverse[i] = i % (n + 1) == 0;
    if (!cholesky(root, n)) return 0;
    for (int i = 0; i < n; i++) forward(root, inverse + i * n, n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) root[i * n + j] = root[j * n + i] = dot(inverse + i * n, inverse + j * n, n);
    if (!spectrum(w, root, n, 0, 0)) return 0;
    for (int i = 0; i < n; i++) largest = larger(largest, w->diagonal[i]);
    return 1 / largest;
}

/* The report's figures on each condition, after `passes`. */
static void measure(workspace *w, double *margin, double *tolerance)
{
    for (int k = 0; k < CONDITIONS; k++) {
        const condition *c = conditions + k;
        margin[k] = HUGE_VAL, tolerance[k] = 0;
        for (int i = 0; i < c->size; i += c->kind == ZERO ? 1 : c->side * c->side) {
            const ball *a = w->values + c->at + i;
            margin[k] = smaller(margin[k], c->kind == ZERO ? -fabs(a->middle) : least_eigenvalue(w, a, c->side));
            if (c->kind == ZERO) tolerance[k] = larger(tolerance[k], reach(*a));
        }
    }
}
