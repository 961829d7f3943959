/* The Galerkin product PᵀAP for each of a batch of dense local matrices A. P is in CSR format. */
#include <string.h>

/* The part of P that multiplies A on one side. It has `size` entries, in `count` distinct `columns`.
   Entry e joins row or column from[e] of A to columns[to[e]], with the value weights[e]. */
typedef struct {
  long size, count;
  int *columns, *from, *to;
  double *weights;
} Side;

/* Collect the entries of P in the rows `places`, of which any may be -1 for none. */
static void meet(Side *side, long length, const long *places, const int *starts, const int *columns,
                 const double *weights)
{
  side->size = side->count = 0;
  for (long i = 0; i < length; i++) {
    if (places[i] < 0) continue;
    for (long e = starts[places[i]]; e < starts[places[i] + 1]; e++, side->size++) {
      long slot = 0;
      while (slot < side->count && side->columns[slot] != columns[e]) slot++;
      side->columns[slot] = columns[e], side->count += slot == side->count;
      side->from[side->size] = i, side->to[side->size] = slot;
      side->weights[side->size] = weights[e];
    }
  }
}

/* Multiply `count` matrices of `height` by `width`, whose `rows` and `columns` are rows of P, or -1.
   A side has at most `most` entries, and `integers` and `reals` are work space. The products are
   appended to the triplets (i, j, v), of which `used` are filled, for as long as those have `room`.
   Return the number of matrices that are done. */
long multiply(long count, long height, long width, const long *rows, const long *columns,
              const double *values, const int *starts, const int *indices, const double *weights,
              long most, int *integers, double *reals, long room, long *used, int *i, int *j,
              double *v)
{
  Side sides[2], *left = sides, *right = sides + (rows != columns);
  for (int s = 0; s < 2; s++, integers += 3 * most, reals += most)
    sides[s] = (Side){0, 0, integers, integers + most, integers + 2 * most, reals};
  for (long cell = 0; cell < count; cell++, values += height * width) {
    meet(left, height, rows + cell * height, starts, indices, weights);
    if (right != left) meet(right, width, columns + cell * width, starts, indices, weights);
    const long m = left->count, n = right->count;
    if (*used + m * n > room) return cell;
    double *half = reals, *product = v + *used;
    memset(half, 0, m * width * sizeof(double));
    for (long e = 0; e < left->size; e++) {
      double *restrict sum = half + left->to[e] * width;
      const double *restrict row = values + left->from[e] * width, weight = left->weights[e];
      for (long k = 0; k < width; k++) sum[k] += weight * row[k];
    }
    for (long a = 0; a < m; a++) {
      for (long b = 0; b < n; b++, ++*used)
        i[*used] = left->columns[a], j[*used] = right->columns[b], v[*used] = 0;
      for (long e = 0; e < right->size; e++)
        product[a * n + right->to[e]] += half[a * width + right->from[e]] * right->weights[e];
    }
  }
  return count;
}
