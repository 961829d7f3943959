/* Sample the regularised source of each element, in W dimensions. spreading.py states the method.

   The source of a point is a product of one distribution on each axis of the element's frame, which is
   a sum of Gaussians about the images of images.h. Each is sampled through its inverse cumulative
   distribution. */
#include "images.h"
#include <stdlib.h>

/* The number of equal intervals on which a cumulative distribution is tabulated in each layer. */
enum { INTERVALS = 24 };

static double normal_cdf(double x) { return 0.5 * erfc(-x * M_SQRT1_2); }

/* The cumulative distribution of a source within one layer, from `low` to `high`. */
typedef struct { double low, high, masses[INTERVALS + 1]; } Table;

/* Fill `table` for a source at x, out to four widths from it. Return the mass in the layer. */
static double tabulate(const Axis *axis, int layer, double x, double width, Table *table)
{
  const Side *sides = axis->sides;
  const List *list = axis->lists + layer;
  const double walls[4] = {-sides[0].outer, -sides[0].inner, sides[1].inner, sides[1].outer};
  table->low = fmax(walls[layer], x - 4 * width);
  table->high = fmin(walls[layer + 1], x + 4 * width);
  if (!list->count || table->low >= table->high) return 0;
  double before = 0;
  for (int i = 0; i <= INTERVALS; i++) {
    const double place = table->low + (table->high - table->low) * i / INTERVALS;
    double sum = 0;
    for (const Image *image = list->images; image < list->images + list->count; image++)
      sum += image->weight * normal_cdf((place - image->parity * x - image->shift) / width);
    table->masses[i] = i ? table->masses[i - 1] + fmax(sum - before, 0) : 0;
    before = sum;
  }
  return table->masses[INTERVALS];
}

/* Return the coordinate below which lies a share of a layer's mass, by linear interpolation. */
static double quantile(const Table *table, double share)
{
  const double *masses = table->masses, wanted = share * masses[INTERVALS];
  int i = 1;
  while (i < INTERVALS && masses[i] < wanted) i++;
  const double intervals = i - (masses[i] - wanted) / (masses[i] - masses[i - 1]);
  return table->low + (table->high - table->low) * intervals / INTERVALS;
}

/* Set the `places` of `count` samples of a source at x along one axis, and their weights as `factors`
   whose mean is one. With no walls, the places are the `normal` quantiles. Otherwise the sampling is
   stratified: each layer gets exactly its own mass, however few samples it has, because the pressure
   may jump from one layer to the next. */
static void place_samples(const Axis *axis, double x, double width, long count, const double *normal,
                          double *places, double *factors)
{
  Table tables[3];
  double masses[3], total = 0;
  const int has_walls = axis->sides[0].inner < NO_WALL || axis->sides[1].inner < NO_WALL;
  for (int layer = BEHIND; layer <= AHEAD && has_walls; layer++) {
    masses[layer] = tabulate(axis, layer, x, width, tables + layer);
    total += masses[layer];
  }
  if (total <= 0 || masses[OWN] <= 0) {
    for (long i = 0; i < count; i++) {
      places[i] = has_walls ? x : x + width * normal[i];
      factors[i] = 1;
    }
    return;
  }
  /* The number of samples in a layer depends on the geometry alone, so that a fit which varies the
     rock does not change it. */
  long counts[3];
  for (int side = 0; side < 2; side++)
    counts[2 * side] = masses[2 * side] > 0 ? 2 + (long)((count - 6) * normal_cdf(-axis->sides[side].inner / width) * 0.8) : 0;
  counts[OWN] = count - counts[BEHIND] - counts[AHEAD];
  for (int layer = BEHIND; layer <= AHEAD; layer++)
    for (long i = 0; i < counts[layer]; i++) {
      *places++ = quantile(tables + layer, counts[layer] == count ? normal_cdf(normal[i]) : (i + 0.5) / counts[layer]);
      *factors++ = masses[layer] / total * count / counts[layer];
    }
}

/* Add `weight` times the share of a point's source that each wall absorbs to `absorbed`, which has the
   shape (3, 2, 2), by axis, side, and inner or outer. Return the share that stays in the rock. */
static double add_absorbed(const Axis *axes, const double *point, double width, double weight, double *absorbed)
{
  double shares[3][4] = {{0}}, kept[3], total = 0;
  for (int a = 0; a < 3; a++) {
    kept[a] = 1;
    for (int wall = 0; wall < 4; wall++) {
      const List *list = axes[a].lists + ABSORBED + wall;
      for (const Image *image = list->images; image < list->images + list->count; image++)
        shares[a][wall] += image->weight * normal_cdf(-(image->parity * point[a] + image->shift) / width);
      shares[a][wall] = fmax(shares[a][wall], 0);
      kept[a] -= shares[a][wall];
    }
    kept[a] = fmax(kept[a], 0);
  }
  /* Of the heat that the walls of two axes would both absorb, each axis gets half. */
  for (int a = 0; a < 3; a++)
    for (int wall = 0; wall < 4; wall++) {
      shares[a][wall] *= (1 + kept[(a + 1) % 3]) * (1 + kept[(a + 2) % 3]);
      total += shares[a][wall];
    }
  const double left = kept[0] * kept[1] * kept[2];
  for (int i = 0; i < 12 && total > 0; i++) absorbed[i] += weight * (1 - left) * shares[i / 4][i % 4] / total;
  return left;
}

/* Sample each of `count` elements at `size` points around each of its Gauss points.

   `normal` holds `size` quantiles of the standard normal distribution. `lattice` has the shape
   (count, POINTS, size, W), and says which of the places on each axis a sample takes. The results are:

       points     (count, POINTS, size, W)   the coordinates in the element's frame
       weights    (count, POINTS, size)      the shares of the source
       expected   (count, POINTS, size)      the idealised rock's mobility there, over the element's
       absorbed   (count, 3, 2, 2)           the share that each wall absorbs, which is added */
long sample(long count, const Element *elements, long size, const double *normal, const long *lattice,
            double *points, double *weights, double *expected, double *absorbed)
{
  Axis *axes = malloc(3 * sizeof(Axis));
  double places[W][size], factors[W][size];
  for (const Element *element = elements; element < elements + count; element++, absorbed += 12) {
    find_images(element, axes);
    for (int g = 0; g < POINTS; g++) {
      double origin[3];
      gauss_point(element, g, origin);
      const double left = add_absorbed(axes, origin, element->width, POINT_WEIGHTS[g], absorbed);
      for (int a = 0; a < W; a++) place_samples(axes + a, origin[a], element->width, size, normal, places[a], factors[a]);
      for (long i = 0; i < size; i++, points += W, lattice += W, weights++, expected++) {
        *weights = POINT_WEIGHTS[g] * left / size;
        *expected = 1;
        for (int a = 0; a < W; a++) {
          points[a] = places[a][lattice[a]];
          *weights *= factors[a][lattice[a]];
          if (layer_of(axes + a, points[a]) != OWN) *expected *= element->sides[a][points[a] > 0].ratio;
        }
      }
    }
  }
  free(axes);
  return 0;
}
