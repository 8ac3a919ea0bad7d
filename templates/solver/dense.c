/* ---- Dense linear algebra: vector kernels, Cholesky factors and symmetric eigenvalues ----
 *
 * Matrices are stored row by row. Eigenvalues come from Householder tridiagonalisation and the implicit QL method.
 */

#if defined(__cplusplus) || defined(_MSC_VER)
#define LMIGEN_RESTRICT __restrict
#else
#define LMIGEN_RESTRICT restrict
#endif

static int is_finite(double number) { return fabs(number) <= DBL_MAX; }

/* Returns the maximum. Unlike fmax, it keeps a NaN. */
static inline double larger(double a, double b) { return a > b || a != a ? a : b; }

static double smaller(double a, double b) { return -larger(-a, -b); }

static inline void fill(double *x, double value, int count)
{
    for (int i = 0; i < count; i++) x[i] = value;
}

/* Returns the inner product. Four partial sums let a compiler vectorise it without reordering any. */
static inline double dot(const double *a, const double *b, int count)
{
    double sums[4] = {0, 0, 0, 0};
    for (; count >= 4; count -= 4, a += 4, b += 4) {
        sums[0] += a[0] * b[0];
        sums[1] += a[1] * b[1];
        sums[2] += a[2] * b[2];
        sums[3] += a[3] * b[3];
    }
    for (int i = 0; i < count; i++) sums[0] += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* y += factor x */
static inline void axpy(double *LMIGEN_RESTRICT y, double factor, const double *LMIGEN_RESTRICT x, int count)
{
    for (; count >= 2; count -= 2, x += 2, y += 2) {
        y[0] += factor * x[0];
        y[1] += factor * x[1];
    }
    if (count > 0) y[0] += factor * x[0];
}

/* z += a x + b y */
static inline void axpy2(double *LMIGEN_RESTRICT z, double a, const double *x, double b, const double *y, int count)
{
    for (; count >= 2; count -= 2, x += 2, y += 2, z += 2) {
        z[0] += a * x[0] + b * y[0];
        z[1] += a * x[1] + b * y[1];
    }
    if (count > 0) z[0] += a * x[0] + b * y[0];
}

static inline void rescale(double *x, double factor, int count)
{
    for (int i = 0; i < count; i++) x[i] *= factor;
}

static void swap(double *a, double *b, int count)
{
    for (int i = 0; i < count; i++) {
        double kept = a[i];
        a[i] = b[i];
        b[i] = kept;
    }
}

/* Replaces the lower triangle by its Cholesky factor. Returns 0 at a pivot that is not positive. */
static int cholesky(double *a, int n)
{
    for (int j = 0; j < n; j++) {
        double *row = a + j * n, pivot = row[j] - dot(row, row, j);
        if (!(pivot > 0 && is_finite(pivot))) return 0;
        row[j] = sqrt(pivot);
        for (int i = j + 1; i < n; i++) a[i * n + j] = (a[i * n + j] - dot(a + i * n, row, j)) / row[j];
    }
    return 1;
}

/* Replaces x by inv(L) x, by forward substitution. An entry whose pivot is zero becomes zero. */
static void solve_lower(const double *L, double *x, int n)
{
    for (int i = 0; i < n; i++) x[i] = L[i * n + i] > 0 ? (x[i] - dot(L + i * n, x, i)) / L[i * n + i] : 0;
}

/* Replaces x by inv(L') x, by back substitution. An entry whose pivot is zero becomes zero. */
static void solve_transposed(const double *L, double *x, int n)
{
    for (int i = n - 1; i >= 0; i--) {
        x[i] = L[i * n + i] > 0 ? x[i] / L[i * n + i] : 0;
        axpy(x, -x[i], L + i * n, i);
    }
}

static const double NEGLIGIBLE = 1e-100; /* an entry of a matrix of norm 1 that is dropped, lest squares underflow */

/* Reduces a symmetric matrix to the diagonal d and the subdiagonal e, where e[k] joins k and k + 1. Row k keeps the
 * vector u of the Householder reflection I - u u' beyond its diagonal. */
static void tridiagonalise(double *a, int n, double *d, double *e)
{
    for (int k = 0; k < n; k++) {
        int count = n - k - 1;
        double *u = a + k * n + k + 1, *q = d + k + 1, length = sqrt(dot(u, u, count));
        d[k] = a[k * n + k];
        e[k] = 0;
        if (!(length > NEGLIGIBLE)) continue;
        e[k] = u[0] > 0 ? -length : length;
        u[0] -= e[k];
        rescale(u, 1 / sqrt(length * fabs(u[0])), count);
        for (int i = 0; i < count; i++) q[i] = dot(u + (i + 1) * n, u, count);
        axpy(q, -dot(q, u, count) / 2, u, count);
        for (int i = 0; i < count; i++) {
            axpy(u + (i + 1) * n, -u[i], q, count);
            axpy(u + (i + 1) * n, -q[i], u, count);
        }
    }
}

/* Applies a Givens rotation to two rows. */
static inline void rotate(double *LMIGEN_RESTRICT a, double *LMIGEN_RESTRICT b, double cosine, double sine, int count)
{
    for (int i = 0; i < count; i++) {
        double first = a[i];
        a[i] = cosine * first - sine * b[i];
        b[i] = sine * first + cosine * b[i];
    }
}

/* Takes one implicit QL step on rows low..high of a tridiagonal matrix, with Wilkinson's shift. */
static void ql_step(double *d, double *e, int low, int high, double *vectors, int n)
{
    double g = (d[low + 1] - d[low]) / (2 * e[low]), r = sqrt(g * g + 1), sine = 1, cosine = 1, shift = 0;
    g = d[high] - d[low] + e[low] / (g < 0 ? g - r : g + r);
    for (int i = high - 1; i >= low; i--) {
        double f = sine * e[i], b = cosine * e[i];
        e[i + 1] = r = sqrt(f * f + g * g);
        if (!(r > 0)) {
            d[i + 1] -= shift;
            e[high] = 0;
            return;
        }
        sine = f / r;
        cosine = g / r;
        g = d[i + 1] - shift;
        r = (d[i] - g) * sine + 2 * cosine * b;
        shift = sine * r;
        d[i + 1] = g + shift;
        g = cosine * r - b;
        if (vectors) rotate(vectors + i * n, vectors + (i + 1) * n, cosine, sine, n);
    }
    d[low] -= shift;
    e[low] = g;
    e[high] = 0;
}

/* Computes the eigenvalues of a symmetric matrix into w->diagonal, and destroys the matrix. The eigenvectors become
 * the rows of `vectors`, unless that is null. An absolute `tolerance` above zero saves time. Returns 0 if the
 * eigenvalues are not finite. */
static int symmetric_eigen(workspace *w, double *a, int n, double *vectors, double tolerance)
{
    enum { MAX_QL_STEPS = 40 }; /* for one eigenvalue; two are usual */
    double *d = w->diagonal, *e = w->subdiagonal, size = 0;
    for (int i = 0; i < n * n; i++) size += fabs(a[i]);
    size += DBL_MIN;
    if (!is_finite(size)) return 0;
    rescale(a, 1 / size, n * n); /* so that no square overflows */
    tolerance = tolerance / size / 2 + NEGLIGIBLE;
    tridiagonalise(a, n, d, e);
    if (vectors) fill(vectors, 0, n * n);
    for (int i = 0; vectors && i < n; i++) vectors[i * n + i] = 1;
    for (int k = n - 2; vectors && k >= 0; k--)
        for (int i = k + 1; i < n; i++) {
            double *row = vectors + i * n + k + 1, *u = a + k * n + k + 1;
            axpy(row, -dot(row, u, n - k - 1), u, n - k - 1);
        }
    for (int low = 0; low < n; low++)
        for (int steps = 0;; steps++) {
            int high = low;
            while (high < n - 1 && fabs(e[high]) > DBL_EPSILON * (fabs(d[high]) + fabs(d[high + 1])) + tolerance)
                high++;
            if (high == low) break;
            if (steps == MAX_QL_STEPS) return 0;
            ql_step(d, e, low, high, vectors, n);
        }
    rescale(d, size, n);
    return is_finite(dot(d, e, n));
}
