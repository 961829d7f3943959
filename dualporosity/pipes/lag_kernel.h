/* Look up the kernel of the near field in time. lag_kernel.py makes the tables, and states the kernels.

   The wavenumber number m is exp(m SPACING) / metre. A table belongs to one kernel, which depends on a
   distance and on a scale, such as a Gaussian's width. It is indexed by where the scale lies between two
   wavenumbers, by the logarithm of the distance over the scale, and by the wavenumber, counted from the
   scale's own. */
#include <math.h>

/* These match the constants of lag_kernel.py. */
enum { POINT, GAUSSIAN, LINE, GAUSSIAN_LINE, ACROSS_LAYER };
enum { PHASES = 6, DISTANCES = 181, WINDOW = 38, FIRST_IN_WINDOW = -8, MOST_WAVENUMBERS = 64 };
#define SPACING (M_LN10 / 4)
#define LEAST_LOG_DISTANCE (-24 * SPACING)

/* The weights of `count` wavenumbers, from the number `first` on. */
typedef struct { const double *tables; long first, count; double weights[MOST_WAVENUMBERS]; } Lags;

/* Return the row of a distance in the tables, as a fraction. */
static double distance_row(double distance, double scale)
{
  return fmax((log(distance / scale + 1e-300) - LEAST_LOG_DISTANCE) * PHASES / SPACING, 0);
}

/* Add `factor` times a kernel's weights, by bilinear interpolation. The weight of a wavenumber that
   `lags` does not have goes to the nearest one that it has. */
static void add_weights(Lags *lags, int kernel, double factor, double row, double scale)
{
  const double position = -log(scale) / SPACING, phase = (position - floor(position)) * PHASES;
  const int i = fmin(phase, PHASES - 1), j = fmin(row, DISTANCES - 2);
  const double s = phase - i, t = row - j;
  const double *low = lags->tables + ((kernel * (PHASES + 1) + i) * DISTANCES + j) * WINDOW;
  const double *high = low + DISTANCES * WINDOW;
  double window[WINDOW];
  for (int m = 0; m < WINDOW; m++)
    window[m] = (1 - s) * ((1 - t) * low[m] + t * low[WINDOW + m]) + s * ((1 - t) * high[m] + t * high[WINDOW + m]);
  const long offset = (long)floor(position) + FIRST_IN_WINDOW - lags->first, last = lags->count - 1;
  double slower = 0, faster = 0;
  long m = 0;
  for (; m < WINDOW && m + offset < 0; m++) slower += window[m];
  for (; m < WINDOW && m + offset <= last; m++) lags->weights[m + offset] += factor * window[m];
  for (; m < WINDOW; m++) faster += window[m];
  lags->weights[0] += factor * slower;
  lags->weights[last] += factor * faster;
}

/* Add `weight` times 4 pi r' g(r) in unbounded rock, where r' is `floored` and r is `distance`. */
static void add_lags_in_space(Lags *lags, double weight, double width, double floored, double distance)
{
  distance = fmax(distance, 2e-4 * width);
  const double row = distance_row(floored, width);
  if (row > DISTANCES - 1) return;
  add_weights(lags, POINT, weight, row, width);
  add_weights(lags, GAUSSIAN, -weight * floored / distance, distance_row(distance, width), width);
}

/* Add the same in a layer that a 2D mesh stands for: either midway in it, or as a mean over it. */
static void add_lags_in_layer(Lags *lags, double weight, double width, double thickness, int is_midway,
                              double floored, double distance)
{
  const double row = distance_row(floored, width), row_across = distance_row(floored, thickness);
  if (is_midway && row_across <= DISTANCES - 1) add_weights(lags, ACROSS_LAYER, weight, row_across, thickness);
  if (row > DISTANCES - 1) return;
  add_weights(lags, LINE, weight * floored / thickness, row, width);
  add_weights(lags, GAUSSIAN_LINE, -weight * floored / thickness, distance_row(distance, width), width);
}
