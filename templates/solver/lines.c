/* ---- The coefficients ----
 *
 * Line 0 holds the constant terms, and each other line what one unknown multiplies: the LMIs' lower triangles column
 * by column, the equalities, the cost, and last the change of the spec's unknowns x that the line stands for.
 * Eliminating the equalities mixes the lines. The first `free` after line 0 then belong to the method's unknowns y.
 */

enum { COST = ENTRIES + EQUALITIES, POINT = COST + 1, WIDTH = POINT + UNKNOWNS };

static double *line(workspace *w, int k) { return w->lines + k * WIDTH; }

/* Where entry (j, j) lies in a lower triangle. */
static int corner(int j, int n) { return j * n - j * (j - 1) / 2; }

/* The value of the equalities' entry e. */
static ball misfit(const workspace *w, int e)
{
    const condition *c = conditions;
    for (; c < conditions + CONSTRAINTS - 1 && (c->kind != ZERO || e >= c->size); c++)
        if (c->kind == ZERO) e -= c->size;
    return w->values[c->at + e];
}

/* Evaluates the spec at zero, and its linear part at each unit vector. Returns 0 if anything overflows. */
static int read_lines(workspace *w)
{
    for (int k = 0; k <= UNKNOWNS; k++) {
        double *entry = line(w, k), *x = entry + POINT;
        for (int i = 0; i < UNKNOWNS; i++) x[i] = i + 1 == k;
        set_variables(w->values, x, 0);
        if (!evaluate(w->values, k == 0)) return 0;
        for (const cone *c = cones; c < cones + CONES; c++)
            for (int j = 0; j < c->n; j++)
                for (int i = j; i < c->n; i++) *entry++ = w->values[c->at + i * c->n + j].middle;
        for (int e = 0; e < EQUALITIES; e++) *entry++ = misfit(w, e).middle;
        *entry = SENSE * w->values[OBJECTIVE].middle;
        for (int i = 0; i < POINT; i++)
            if (!is_finite(line(w, k)[i])) return 0;
    }
    return 1;
}

/* An LMI's row that is zero whatever the unknowns leaves it no interior. The method sees a 1 on its diagonal. */
static void fill_empty_rows(workspace *w)
{
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = 0; j < c->n; j++) {
            int at = c->entry + corner(j, c->n), k = 0;
            while (k <= UNKNOWNS && line(w, k)[at] == 0) k++;
            if (k > UNKNOWNS) line(w, 0)[at] = 1;
        }
}

static double or_one(double size) { return size > 0 && is_finite(size) ? size : 1; }

/* Scales each LMI's row, and each equality, so that its terms are 1 on average. */
static void balance_rows(workspace *w)
{
    double *sums = w->residual, *counts = w->slack_change, *total = w->level, *count = w->weight;
    fill(sums, 0, ENTRIES), fill(counts, 0, ENTRIES), fill(total, 0, ORDER), fill(count, 0, ORDER);
    for (int k = 0; k <= UNKNOWNS; k++) {
        const double *entry = line(w, k), size = w->size[k];
        for (int e = 0; e < ENTRIES; e++)
            if (entry[e] != 0) sums[e] += fabs(entry[e]) * size, counts[e]++;
    }
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = c->row, e = c->entry; j < c->row + c->n; j++)
            for (int i = j; i < c->row + c->n; i++, e++) {
                double term = w->row_scale[i] * sums[e] * w->row_scale[j];
                total[i] += term, count[i] += counts[e];
                if (i != j) total[j] += term, count[j] += counts[e];
            }
    for (int i = 0; i < ORDER; i++) w->row_scale[i] *= sqrt(or_one(count[i] / total[i]));
    for (int e = 0; e < EQUALITIES; e++) {
        double sum = 0, terms = 0;
        for (int k = 0; k <= UNKNOWNS; k++)
            sum += fabs(line(w, k)[ENTRIES + e]) * w->size[k], terms += line(w, k)[ENTRIES + e] != 0;
        w->line_scale[e] = or_one(terms / sum);
    }
}

/* Sizes each unknown, and the constants as one more, so that its terms are 1 on average. */
static void balance_lines(workspace *w)
{
    double *scales = w->residual, *counts = w->slack_change;
    for (const cone *c = cones; c < cones + CONES; c++)
        for (int j = c->row, e = c->entry; j < c->row + c->n; j++)
            for (int i = j; i < c->row + c->n; i++, e++)
                counts[e] = i == j ? 1 : 2, scales[e] = counts[e] * w->row_scale[i] * w->row_scale[j];
    for (int k = 0; k <= UNKNOWNS; k++) {
        const double *entry = line(w, k);
        double sum = 0, terms = 0;
        for (int e = 0; e < ENTRIES; e++)
            if (entry[e] != 0) sum += fabs(entry[e]) * scales[e], terms += counts[e];
        for (int e = 0; e < EQUALITIES; e++)
            sum += fabs(entry[ENTRIES + e]) * w->line_scale[e], terms += entry[ENTRIES + e] != 0;
        w->size[k] = or_one(terms / sum);
    }
}

/* The rows' scales and the unknowns' sizes that the data suggests, so that units do not matter. */
static void equilibrate(workspace *w)
{
    enum { ROUNDS = 12 };
    fill(w->row_scale, 1, ORDER), fill(w->size, 1, UNKNOWNS + 1);
    for (int round = 0; round < ROUNDS; round++) balance_rows(w), balance_lines(w);
    rescale(w->row_scale, sqrt(w->size[0]), ORDER);
    rescale(w->line_scale, w->size[0], EQUALITIES);
    rescale(w->size, 1 / w->size[0], UNKNOWNS + 1);
}

/* Floats seldom lie on an equality. The data says how far an entry may miss, and no solution can widen that. */
static void set_allowances(workspace *w)
{
    const double of_terms = 1e-9, of_constant = 1e-6, noise = 256 * DBL_EPSILON;
    for (int e = 0; e < EQUALITIES; e++) {
        double terms = 0, given = fabs(line(w, 0)[ENTRIES + e]);
        for (int k = 0; k <= UNKNOWNS; k++) terms += fabs(line(w, k)[ENTRIES + e]) * w->size[k];
        w->allowed[e] = given > noise * terms ? smaller(of_terms * terms, of_constant * given) : of_terms * terms;
    }
}

/* Gauss-Jordan with complete pivoting on the equalities. Returns the number of free lines. Each line behind those
 * changes the entry `pivot` by 1, and no other pivot's. */
static int eliminate(workspace *w)
{
    const double repeated = 1e-13; /* an equality that is independent only to this share is left to the check */
    for (int free = UNKNOWNS; free > 0; free--) {
        double largest = repeated;
        int best = 0, pivot = 0;
        for (int k = 1; k <= free; k++)
            for (int e = 0; e < EQUALITIES; e++) {
                double size = fabs(line(w, k)[ENTRIES + e]) * w->size[k] * w->line_scale[e];
                if (size > largest) largest = size, best = k, pivot = e;
            }
        if (!best) return free;
        exchange(line(w, best), line(w, free), WIDTH), exchange(w->size + best, w->size + free, 1);
        rescale(line(w, free), 1 / line(w, free)[ENTRIES + pivot], WIDTH);
        for (int k = 0; k <= UNKNOWNS; k++) {
            if (k == free) continue;
            accumulate(line(w, k), -line(w, k)[ENTRIES + pivot], line(w, free), WIDTH);
            line(w, k)[ENTRIES + pivot] = 0;
        }
        w->pivot[free] = pivot;
    }
    return 0;
}

/* `count` columns of the lines from `first` on, at the method's unknowns. */
static void combine(workspace *w, int free, int first, int count, double *sum)
{
    memcpy(sum, line(w, 0) + first, (size_t)count * sizeof *sum);
    for (int k = 0; k < free; k++) accumulate(sum, w->y[k], line(w, k + 1) + first, count);
}

/* The spec's unknowns at the method's, moved onto the equalities as well as floats allow. */
static void find_point(workspace *w, int free)
{
    combine(w, free, POINT, UNKNOWNS, w->x);
    for (int round = 0; round < 2 && free < UNKNOWNS; round++) {
        set_variables(w->values, w->x, 0);
        if (!evaluate(w->values, 1)) return;
        for (int k = free + 1; k <= UNKNOWNS; k++)
            accumulate(w->x, -misfit(w, w->pivot[k]).middle, line(w, k) + POINT, UNKNOWNS);
    }
}
