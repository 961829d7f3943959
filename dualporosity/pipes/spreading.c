/* Sample the spread source of each element. See spreading.py. */
#include "images.h"
#include <stdlib.h>

/* The intervals in each layer on which a cumulative distribution is tabulated. */
enum { INTERVALS = 24, TABLE = 3 * (INTERVALS + 1) };

static double below(double x) { return 0.5 * erfc(-x * M_SQRT1_2); }

/* Tabulate the distribution along one axis of a source at x. Return the number of entries. */
static int tabulate(const Axis *axis, double x, double width, double *places, double *masses)
{
  const Side *sides = axis->sides;
  const double walls[4] = {-sides[0].outer, -sides[0].inner, sides[1].inner, sides[1].outer};
  int count = 0;
  for (int layer = BEHIND; layer <= AHEAD; layer++) {
    const List *list = axis->lists + layer;
    const double low = fmax(walls[layer], x - 4 * width), high = fmin(walls[layer + 1], x + 4 * width);
    double before = 0;
    for (int i = 0; i <= INTERVALS && list->count && low < high; i++, count++) {
      double sum = 0;
      places[count] = low + (high - low) * i / INTERVALS;
      for (const Image *image = list->images; image < list->images + list->count; image++)
        sum += image->weight * below((places[count] - image->parity * x - image->shift) / width);
      masses[count] = (count ? masses[count - 1] : 0) + (i ? fmax(sum - before, 0) : 0);
      before = sum;
    }
  }
  return count;
}

/* Fill in the quantiles of a source at x that match `count` quantiles of the normal distribution. */
static void find_quantiles(const Axis *axis, double x, double width, long count, const double *normal,
                           double *quantiles)
{
  double places[TABLE], masses[TABLE];
  const int has_walls = axis->sides[0].inner < NO_WALL || axis->sides[1].inner < NO_WALL;
  const int size = has_walls ? tabulate(axis, x, width, places, masses) : 0;
  for (long i = 0, j = 1; i < count; i++) {
    quantiles[i] = has_walls ? x : x + width * normal[i];
    if (!size || masses[size - 1] <= 0) continue;
    const double wanted = masses[size - 1] * below(normal[i]);
    while (masses[j] < wanted) j++;
    quantiles[i] = places[j] - (places[j] - places[j - 1]) * (masses[j] - wanted) / (masses[j] - masses[j - 1]);
  }
}

/* Add what each of the twelve walls absorbs of a source at a point. Return what is left. */
static double add_absorbed(const Axis *axes, const double *point, double width, double weight, double *absorbed)
{
  double shares[3][4] = {{0}}, kept[3], total = 0;
  for (int a = 0; a < 3; a++) {
    kept[a] = 1;
    for (int wall = 0; wall < 4; wall++) {
      const List *list = axes[a].lists + ABSORBED + wall;
      for (const Image *image = list->images; image < list->images + list->count; image++)
        shares[a][wall] += image->weight * below(-(image->parity * point[a] + image->shift) / width);
      shares[a][wall] = fmax(shares[a][wall], 0);
      kept[a] -= shares[a][wall];
    }
    kept[a] = fmax(kept[a], 0);
  }
  /* The axes compete. Of the heat that two of them would both absorb, each gets half. */
  for (int a = 0; a < 3; a++)
    for (int wall = 0; wall < 4; wall++)
      total += shares[a][wall] *= (1 + kept[(a + 1) % 3]) * (1 + kept[(a + 2) % 3]);
  const double left = kept[0] * kept[1] * kept[2];
  for (int i = 0; i < 12 && total > 0; i++) absorbed[i] += weight * (1 - left) * shares[i / 4][i % 4] / total;
  return left;
}

/* Sample each element at `size` points around each of its Gauss points. `picks` says which quantile
   each sample takes on each of the first W axes. Give their coordinates in the element's frame, their
   weights, and the mobility that the model expects there, relative to the element's. */
long sample(long count, const Element *elements, long size, const double *normal, const long *picks,
            double *points, double *weights, double *expected, double *absorbed)
{
  Axis *axes = malloc(3 * sizeof(Axis));
  double quantiles[W][size];
  for (const Element *element = elements; element < elements + count; element++, absorbed += 12) {
    find_images(element, axes);
    for (int g = 0; g < POINTS; g++) {
      double origin[3];
      gauss_point(element, g, origin);
      const double left = add_absorbed(axes, origin, element->width, POINT_WEIGHTS[g], absorbed);
      for (int a = 0; a < W; a++) find_quantiles(axes + a, origin[a], element->width, size, normal, quantiles[a]);
      for (long i = 0; i < size; i++, points += W, picks += W, weights++, expected++) {
        *weights = POINT_WEIGHTS[g] * left / size;
        *expected = 1;
        for (int a = 0; a < W; a++) {
          points[a] = quantiles[a][picks[a]];
          if (layer_of(axes + a, points[a]) != OWN) *expected *= element->sides[a][points[a] > 0].ratio;
        }
      }
    }
  }
  free(axes);
  return 0;
}
