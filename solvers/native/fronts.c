/* Multifrontal LDLᵀ factorisation, without pivoting, of all but the last unknowns of a symmetric
   matrix. fronts.py calls postorder, analyse and place once, factorise for each set of values, and
   forward and backward for each solve.

   A front eliminates a run of consecutive unknowns, its pivots. Its panel holds their columns of L,
   with D on the diagonal: a row for each pivot, and one for each later unknown that they touch. Its
   update is the Schur complement that it adds to those later unknowns, of which only the lower
   triangle is valid. Both are stored column by column. Finished panels are packed from the diagonal
   down, in numbers of W bytes. */
#include <math.h>
#include <petscblaslapack.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
  long first, pivots, others;  /* its first pivot, their number, and the number of later unknowns */
  long rows, panel, update;    /* the offsets of its list of later unknowns, panel and update */
  long child, sibling, parent; /* its links in the assembly tree, or -1 */
} Front;

#if W == 4
typedef float Stored;
#else
typedef double Stored;
#endif

enum { STRIP = 96 }; /* the columns that one call of the BLAS updates */

/* Return the offset to which a row number i >= j is added, to find entry (i, j) of a packed panel. */
static long start_of(const Front *f, long j) { return f->panel + j * (f->pivots + f->others) - j * (j + 1) / 2; }

/* Put a postorder of a graph's elimination tree in `order`, so that each subtree is consecutive.
   The graph is in CSR format, and `work` holds 3 * count integers. */
long postorder(long count, const int *starts, const int *neighbours, int *order, int *work)
{
  int *parent = work, *ancestor = work + count, *sizes = work + 2 * count, *end = ancestor;
  for (int j = 0; j < count; j++) {
    parent[j] = ancestor[j] = -1, sizes[j] = 1;
    for (int e = starts[j]; e < starts[j + 1]; e++)
      for (int i = neighbours[e], next; i >= 0 && i < j; i = next) {
        next = ancestor[i], ancestor[i] = j;
        if (next < 0) parent[i] = j;
      }
  }
  for (int j = 0; j < count; j++)
    if (parent[j] >= 0) sizes[parent[j]] += sizes[j];
  for (int j = count - 1, roots = count; j >= 0; j--) {
    int *free = parent[j] < 0 ? &roots : end + parent[j];
    order[end[j] = *free - 1] = j;
    *free -= sizes[j];
  }
  return 0;
}

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* Symbolic factorisation: find the fronts that eliminate the first `count` nodes of a graph in
   postorder. Node j has the unknowns from firsts[j] on. Each front lists its later nodes in `rows`.
   Return the number of fronts, or -1 if `rows` needs more than `room` entries. */
long analyse(long count, const int *starts, const int *neighbours, const int *firsts, Front *fronts,
             long room, int *rows, int *seen, int *waiting)
{
  long made = 0, used = 0, zeros = 0, depth = 0;
  for (int j = 0; j < count; j++) {
    long length = 0, others = 0, child = -1, size = firsts[j + 1] - firsts[j];
    int *found = rows + used;
#define MEET(node) \
  if (node > j && seen[node] != j) { \
    if (used + length + 1 >= room) return -1; \
    seen[node] = j, found[length++] = node, others += firsts[node + 1] - firsts[node]; \
  }
    for (int e = starts[j]; e < starts[j + 1]; e++) MEET(neighbours[e]);
    /* While a front waits for its parent, `update` counts its nodes and `parent` is the first. */
    for (; depth && fronts[waiting[depth - 1]].parent == j; depth--) {
      Front *each = fronts + waiting[depth - 1];
      for (long e = 0; e < each->update; e++) MEET(rows[each->rows + e]);
      each->sibling = child, child = each - fronts;
    }
    Front *last = fronts + made - 1, next = {firsts[j], size, others, used, 0, length, child, -1, -1};
    for (long e = 0; e < length; e++)
      if (next.parent < 0 || found[e] < next.parent) next.parent = found[e];

    /* Amalgamate with the previous front, if that is a child and this stores few more zeros. */
    long added = child < 0 ? 0 : last->pivots * (size + others - last->others);
    if (child >= 0 && zeros + added <= 40 + (last->pivots + size) * others / 12) {
      long *link = &next.child;
      while (*link != made - 1) link = &fronts[*link].sibling;
      *link = last->child, zeros += added, made--;
      next.first = last->first, next.pivots += last->pivots, next.rows = last->rows;
      memmove(rows + next.rows, found, length * sizeof(int));
    } else zeros = 0;
    used = next.rows + length, fronts[made] = next;
    if (next.parent >= 0 && next.parent < count) waiting[depth++] = made;
    made++;
  }
  for (long f = 0; f < made; f++) {
    qsort(rows + fronts[f].rows, fronts[f].update, sizeof(int), ascending);
    fronts[f].parent = -1;
    for (long c = fronts[f].child; c >= 0; c = fronts[c].sibling) fronts[c].parent = f;
  }
  return made;
}

/* Expand each front's list of nodes into unknowns, and choose the offsets of its panel and update.
   Updates go on two stacks, by the parity of their depth in the tree, so that none is ever moved.
   Return the number of doubles that the stacks need. */
long place(long count, Front *fronts, const int *firsts, const int *nodes, int *rows, char *odd)
{
  long used = 0, panels = 0, top[2] = {0, 0}, peak[2] = {0, 0};
  for (long f = count - 1; f >= 0; f--) odd[f] = fronts[f].parent >= 0 && !odd[fronts[f].parent];
  for (long f = 0; f < count; f++) {
    Front *each = fronts + f;
    const int *own = nodes + each->rows, side = odd[f];
    each->rows = used, each->panel = panels;
    for (long e = 0; e < each->update; e++)
      for (int i = firsts[own[e]]; i < firsts[own[e] + 1]; i++) rows[used++] = i;
    panels = start_of(each, each->pivots) + each->pivots;
    each->update = top[side], top[side] += each->others * each->others;
    peak[side] = PetscMax(peak[side], top[side]);
    if (each->child >= 0) top[!side] = fronts[each->child].update;
  }
  for (long f = 0; f < count; f++) fronts[f].update += odd[f] * peak[0];
  return peak[0] + peak[1];
}

/* C = keep C - A D Aᵀ, on and below the diagonal of C, which is `height` by `width`. */
static void subtract(double *c, PetscBLASInt ldc, long height, long width, const double *a,
                     PetscBLASInt lda, const double *d, PetscBLASInt depth, double keep, double *work)
{
  const double minus = -1;
  for (long j = 0; j < width; j += STRIP) {
    PetscBLASInt m = height - j, n = PetscMin(STRIP, width - j);
    for (long p = 0; p < depth; p++)
      for (long i = 0; i < n; i++) work[p * n + i] = a[p * lda + j + i] * d[p * (lda + 1)];
    BLASgemm_("N", "T", &m, &n, &depth, &minus, a + j, &lda, work, &n, &keep, c + j * (ldc + 1L), &ldc);
  }
}

/* Factorise a dense panel in place, recursively, so that most of the work is done by the BLAS. */
static void factorise_panel(double *a, long lda, long height, long width, double *work)
{
  if (width > 8) {
    long half = width / 2;
    factorise_panel(a, lda, height, half, work);
    subtract(a + half * (lda + 1), lda, height - half, width - half, a + half, lda, a, half, 1, work);
    factorise_panel(a + half * (lda + 1), lda, height - half, width - half, work);
    return;
  }
  for (long j = 0; j < width; j++) {
    double *restrict column = a + j * lda;
    for (long p = 0; p < j; p++) {
      const double *restrict earlier = a + p * lda, factor = earlier[j] * earlier[p];
      for (long i = j; i < height; i++) column[i] -= factor * earlier[i];
    }
    const double inverse = 1 / column[j];
    for (long i = j + 1; i < height; i++) column[i] *= inverse;
  }
}

/* Extend-add: add those columns of a child's update that fall between the parent's columns `from`
   and `to` into `target`, the parent's panel or update. `where` maps unknowns to the parent's rows. */
static void extend(const Front *child, const int *rows, const double *stack, const int *where,
                   int *runs, double *target, long height, long from, long to)
{
  const int *own = rows + child->rows;
  long count = 0, size = child->others;
  for (long i = 0; i < size; i++)
    if (!i || where[own[i]] != where[own[i - 1]] + 1) runs[count++] = i;
  runs[count] = size;
  for (long j = 0, run = 0; j < size; j++) {
    long column = where[own[j]];
    run += j == runs[run + 1];
    if (column < from || column >= to) continue;
    const double *restrict source = stack + child->update + j * size;
    for (long r = run, start = j; r < count; start = runs[++r]) {
      double *restrict sum = target + (column - from) * height + where[own[start]] - from;
      for (long i = start, end = runs[r + 1]; i < end; i++) sum[i - start] += source[i];
    }
  }
}

/* Numeric factorisation of a matrix with tiles of width w. Tile column t has the `entries` from
   starts[t] on, in the tile rows `places`. An entry is one more than the index of its tile, among
   the `stored` tiles of `own` and then those of `outer`. It is negative if the tile is transposed.
   `growth` gets the diagonal of |L| |D| |L|ᵀ, which bounds the rounding errors. */
long factorise(long count, const Front *fronts, const int *rows, long w, const int *starts,
               const int *places, const int *entries, long stored, const double *own,
               const double *outer, Stored *panels, double *stack, double *growth, int *where,
               int *runs, double *work, double *panel)
{
  for (const Front *f = fronts; f < fronts + count; f++) {
    const long k = f->pivots, r = f->others, m = k + r;
    double *update = stack + f->update;
    for (long i = 0; i < m; i++) where[i < k ? f->first + i : rows[f->rows + i - k]] = i;
    memset(panel, 0, m * k * sizeof(double));
    for (long column = 0, t = f->first / w; column < k; column += w, t++)
      for (long e = starts[t]; e < starts[t + 1]; e++) {
        long n = labs(entries[e]) - 1, down = entries[e] < 0 ? w : 1, across = w + 1 - down;
        const double *tile = n < stored ? own + n * w * w : outer + (n - stored) * w * w;
        double *corner = panel + column * m + where[places[e] * w];
        for (long j = 0; j < w; j++)
          for (long i = 0; i < w; i++) corner[j * m + i] = tile[j * across + i * down];
      }
    for (long c = f->child; c >= 0; c = fronts[c].sibling)
      extend(fronts + c, rows, stack, where, runs, panel, m, 0, k);
    factorise_panel(panel, m, m, k, work);
    subtract(update, PetscMax(r, 1), r, r, panel + k, m, panel, k, 0, work);
    for (long c = f->child; c >= 0; c = fronts[c].sibling)
      extend(fronts + c, rows, stack, where, runs, update, r, k, m);

    memset(work, 0, m * sizeof(double));
    for (long j = 0; j < k; j++) {
      const double *restrict column = panel + j * m, size = fabs(column[j]);
      for (long i = j + 1; i < m; i++) work[i] += size * column[i] * column[i];
      for (long i = j, start = start_of(f, j); i < m; i++) panels[start + i] = column[i];
      work[j] += fabs(1 / column[j]) * size * size; /* which is not finite for a zero pivot */
    }
    for (long i = 0; i < m; i++) growth[i < k ? f->first + i : rows[f->rows + i - k]] += work[i];
  }
  return 0;
}

/* Forward substitution, x = D⁻¹ L⁻¹ x, three columns at a time. */
long forward(long count, const Front *fronts, const int *rows, const Stored *panels, Stored *x,
             Stored *restrict work)
{
  for (const Front *f = fronts; f < fronts + count; f++) {
    const long k = f->pivots, m = k + f->others;
    memcpy(work, x + f->first, k * sizeof(Stored));
    memset(work + k, 0, f->others * sizeof(Stored));
    long j = 0;
    for (; j + 3 <= k; j += 3) {
      const Stored *restrict a = panels + start_of(f, j), *restrict b = a + m - j - 1, *restrict c = b + m - j - 2;
      const Stored u = work[j], v = work[j + 1] - u * a[j + 1];
      const Stored s = work[j + 2] - u * a[j + 2] - v * b[j + 2];
      for (long i = j + 3; i < m; i++) work[i] -= u * a[i] + v * b[i] + s * c[i];
      Stored *done = x + f->first + j;
      done[0] = u / a[j], done[1] = v / b[j + 1], done[2] = s / c[j + 2];
    }
    for (; j < k; j++) {
      const Stored *restrict a = panels + start_of(f, j);
      const Stored u = work[j];
      for (long i = j + 1; i < m; i++) work[i] -= u * a[i];
      x[f->first + j] = u / a[j];
    }
    for (long i = k; i < m; i++) x[rows[f->rows + i - k]] += work[i];
  }
  return 0;
}

/* Backward substitution, x = L⁻ᵀ x, three columns at a time. */
long backward(long count, const Front *fronts, const int *rows, const Stored *panels, Stored *x,
              Stored *restrict work)
{
  for (const Front *f = fronts + count - 1; f >= fronts; f--) {
    const long k = f->pivots, m = k + f->others;
    Stored *own = x + f->first;
    for (long i = k; i < m; i++) work[i] = x[rows[f->rows + i - k]];
    long j = k;
    for (; j >= 3; j -= 3) {
      const Stored *restrict a = panels + start_of(f, j - 3), *restrict b = a + m - j + 2, *restrict c = b + m - j + 1;
      Stored u = own[j - 3], v = own[j - 2], s = own[j - 1];
      for (long i = j; i < m; i++) u -= a[i] * work[i], v -= b[i] * work[i], s -= c[i] * work[i];
      v -= b[j - 1] * s;
      work[j - 3] = u - a[j - 2] * v - a[j - 1] * s, work[j - 2] = v, work[j - 1] = s;
    }
    while (j--) {
      const Stored *restrict a = panels + start_of(f, j);
      Stored u = own[j];
      for (long i = j + 1; i < m; i++) u -= a[i] * work[i];
      work[j] = u;
    }
    memcpy(own, work, k * sizeof(Stored));
  }
  return 0;
}
