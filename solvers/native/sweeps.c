/* Block symmetric Gauss-Seidel and incomplete Cholesky on tiles of width W, in single precision.

   Each tile row is multiplied by the inverse of its diagonal tile, and the two triangles are stored
   separately. A sweep reads only one triangle, and reuses the products with the other that the
   sweep before it has left. Tiles are stored column by column. Vectors are padded to LANES numbers
   for each tile row, so that a row fills a SIMD vector. */
#include <math.h>
#include <string.h>

enum { LANES = W <= 4 ? 4 : W <= 8 ? 8 : W <= 16 ? 16 : 32, TILE = W * W };
typedef float Row __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

/* Invert a tile by Gauss-Jordan elimination. It is quasi-definite, and so needs no pivoting. */
static void invert(const double *tile, double *result)
{
  double a[W][W];
  memcpy(a, tile, sizeof a);
  for (int k = 0; k < W; k++) {
    const double inverse = 1 / a[k][k];
    a[k][k] = 1;
    for (int j = 0; j < W; j++) a[k][j] *= inverse;
    for (int i = 0; i < W; i++) {
      if (i == k) continue;
      const double factor = a[i][k];
      a[i][k] = 0;
      for (int j = 0; j < W; j++) a[i][j] -= factor * a[k][j];
    }
  }
  memcpy(result, a, sizeof a);
}

/* Multiply two tiles: c += sign a b or, if `transposed`, c += sign a bᵀ. */
static inline void add(double *restrict c, double sign, const double *a, const double *b, long transposed)
{
  const long down = transposed ? W : 1, across = transposed ? 1 : W;
  for (int j = 0; j < W; j++)
    for (int p = 0; p < W; p++)
      for (int i = 0; i < W; i++) c[j * W + i] += a[p * W + i] * (sign * b[j * across + p * down]);
}

/* Invert the diagonal tiles of an upper triangle. If `incomplete`, first factorise it in place as
   (D + U)ᵀ D⁻¹ (D + U) without fill, which is ICC(0). */
long prepare(long count, const int *starts, const int *columns, double *values, double *inverses,
             long incomplete)
{
  for (long row = 0; row < count; row++, inverses += TILE) {
    invert(values + (long)starts[row] * TILE, inverses);
    for (long e = starts[row] + 1, end = starts[row + 1]; incomplete && e < end; e++) {
      double divided[TILE] = {0}, factor[TILE];
      add(divided, 1, inverses, values + e * TILE, 0);
      for (int i = 0; i < TILE; i++) factor[i] = divided[i % W * W + i / W];
      for (long f = e, at = starts[columns[e]], last = starts[columns[e] + 1]; f < end; f++) {
        while (at < last && columns[at] < columns[f]) at++;
        if (at < last && columns[at] == columns[f]) add(values + at * TILE, -1, factor, values + f * TILE, 0);
      }
    }
  }
  return 0;
}

/* Divide the chosen tiles of an upper triangle, or their transposes, by their rows' diagonals. */
long divide(long count, const int *rows, const int *chosen, long transposed, const double *values,
            const double *inverses, float *tiles)
{
  for (long e = 0; e < count; e++) {
    double divided[TILE] = {0};
    add(divided, 1, inverses + (long)rows[e] * TILE, values + (long)chosen[e] * TILE, transposed);
    for (int i = 0; i < TILE; i++) tiles[e * TILE + i] = divided[i];
  }
  return 0;
}

/* Set c = D⁻¹ b, where D has the diagonal tiles, and put the largest |c| in `largest`. */
long divide_vector(long count, const double *inverses, const double *b, double *c, double *largest)
{
  double most = 0;
  for (long row = 0; row < count; row++, inverses += TILE, b += W, c += W) {
    double sum[W] = {0};
    for (int j = 0; j < W; j++)
      for (int i = 0; i < W; i++) sum[i] += inverses[j * W + i] * b[j];
    for (int i = 0; i < W; i++) c[i] = sum[i], most = fmax(most, fabs(sum[i]));
  }
  *largest = most;
  return 0;
}

/* Copy a vector of doubles into padded rows of floats if `inwards`, and else back, times a factor. */
long convert(long count, long inwards, const double *factor, double *vector, float *rows)
{
  for (long row = 0; row < count; row++, vector += W, rows += LANES)
    if (inwards) for (int i = 0; i < W; i++) rows[i] = *factor * vector[i];
    else for (int i = 0; i < W; i++) vector[i] = *factor * rows[i];
  return 0;
}

/* One sweep: x = c - T x - sums, row by row, where T is this triangle. On entry `sums` holds the
   other triangle's product with x, and on return it holds T x, for the next sweep.
   `tiles` must be followed by LANES more numbers, since whole rows are loaded. */
long sweep(long count, long backwards, const int *starts, const int *columns, const float *tiles,
           const Row *c, Row *sums, Row *x)
{
  for (long n = 0; n < count; n++) {
    const long row = backwards ? count - 1 - n : n;
    Row even = {0}, odd = {0};
    for (long e = starts[n]; e < starts[n + 1]; e++) {
      const float *known = (const float *)(x + columns[e]), *tile = tiles + e * TILE;
      for (int ahead = 1024; ahead < 1024 + TILE; ahead += 16) __builtin_prefetch(tile + ahead);
      for (int j = 0; j < W; j++)
        if (j % 2) odd += *(const Row *)(tile + j * W) * known[j];
        else even += *(const Row *)(tile + j * W) * known[j];
    }
    x[row] = c[row] - sums[row] - (even + odd), sums[row] = even + odd;
  }
  return 0;
}
