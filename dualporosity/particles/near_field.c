/* Sum the near field of wells and pipes at some points, in W dimensions.

   near_field.py gives the formulas, and calls `flux`, `drops` and `nearest`. Point p lies in the
   cell cells[p], which the sources listed[first[cell]], ..., listed[first[cell + 1] - 1] reach. A
   negative cell has none. */
#include <math.h>

/* A source or its image. This matches `SOURCE` in near_field.py. */
typedef struct {
  double centre[3], frame[3][3], inverse[3][3], direction[3];
  double length, width, radius, reach, strength, drop;
  long element, is_upright, is_real;
} Source;

/* Inside a bore, the flux stops growing at this share of the radius. */
static const double CORE = 0.05;
/* A source acts as a point beyond so many of its lengths. */
static const double FAR = 6;
/* A point that lies between two layers of a well is raised by so many metres. */
static const double ABOVE = 1e-9;
/* The Gauss rule along an element, on whose points the mesh's Gaussians are centred too. */
static const double GAUSS_POINTS[3] = {-0.3872983346207417, 0, 0.3872983346207417};
static const double GAUSS_WEIGHTS[3] = {5. / 18, 8. / 18, 5. / 18};

static inline double dot(const double *a, const double *b)
{
  double sum = 0;
  for (int i = 0; i < W; i++) sum += a[i] * b[i];
  return sum;
}

/* Give the step from a source's centre to a point, in the source's frame. */
static inline void offset_from(const Source *s, const double *point, double *offset)
{
  double step[W];
  for (int i = 0; i < W; i++) step[i] = point[i] - s->centre[i];
  for (int i = 0; i < W; i++) offset[i] = dot(s->frame[i], step);
}

/* Return the flux of a unit point source over the distance, given that distance's square. */
static inline double of_point(double square)
{
  return W == 2 ? 1 / (2 * M_PI * square) : 1 / (4 * M_PI * square * sqrt(square));
}

/* Return the share of a Gaussian source that lies beyond a distance, given that one's square. */
static inline double beyond(double square, double width)
{
  double x2 = square / (2 * width * width);
  return W == 2 ? exp(-x2) : erfc(sqrt(x2)) + M_2_SQRTPI * sqrt(x2) * exp(-x2);
}

/* Give the near field of an upright source of unit strength, which acts within its own layer. */
static void of_upright(const Source *s, const double *offset, const double *heights, double *field)
{
  if (W == 3) {
    double height = fmin(fmax(offset[W - 1] + ABOVE, heights[0]), heights[1]);
    if (fabs(height) > s->length / 2) return;
  }
  double square = fmax(offset[0] * offset[0] + offset[1] * offset[1], pow(CORE * s->radius, 2));
  double radial = exp(-square / (2 * s->width * s->width)) / (2 * M_PI * square);
  for (int i = 0; i < 2; i++) field[i] = radial * offset[i];
}

/* Give the near field of a straight source of unit strength: its own flux, less its Gaussian's. */
static void of_segment(const Source *s, const double *offset, double *field)
{
  double length = s->length, square = dot(offset, offset);
  if (square > s->reach * s->reach) return;
  if (square > FAR * FAR * length * length) {
    double radial = beyond(square, s->width) * of_point(square);
    for (int i = 0; i < W; i++) field[i] = radial * offset[i];
    return;
  }
  double along = dot(offset, s->direction), across[W];
  for (int i = 0; i < W; i++) across[i] = offset[i] - along * s->direction[i];
  square = fmax(dot(across, across), pow(CORE * s->radius, 2));
  double from_start = along + length / 2, from_end = along - length / 2;
  double to_start = sqrt(square + from_start * from_start);
  double to_end = sqrt(square + from_end * from_end);
  /* The flux is `axial` times the direction, plus `radial` times the step across the axis. */
  double axial, radial;
  if (W == 2) {
    double angle = atan2(sqrt(square) * length, square + from_start * from_end);
    axial = log(to_start / to_end) / (2 * M_PI * length);
    radial = angle / (2 * M_PI * length * sqrt(square));
  } else {
    axial = (1 / to_end - 1 / to_start) / (4 * M_PI * length);
    radial = (from_start / to_start - from_end / to_end) / (4 * M_PI * length * square);
  }
  for (int g = 0; g < 3; g++) {
    double gap = along - GAUSS_POINTS[g] * length, total = square + gap * gap;
    double spread = GAUSS_WEIGHTS[g] * (1 - beyond(total, s->width)) * of_point(total);
    axial -= spread * gap;
    radial -= spread;
  }
  for (int i = 0; i < W; i++) field[i] = axial * s->direction[i] + radial * across[i];
}

/* Add the flux at each point to `sums`. `heights` has two heights for each listed source. */
long flux(const Source *sources, const long *first, const long *listed, long count,
          const long *cells, const double *points, const double *heights, double *sums)
{
  for (long p = 0; p < count; p++) {
    if (cells[p] < 0) continue;
    for (long pair = first[cells[p]]; pair < first[cells[p] + 1]; pair++) {
      const Source *s = sources + listed[pair];
      double offset[W], field[W] = {0};
      offset_from(s, points + W * p, offset);
      if (s->is_upright) of_upright(s, offset, heights + 2 * pair, field);
      else of_segment(s, offset, field);
      for (int i = 0; i < W; i++) sums[W * p + i] += s->strength * dot(s->inverse[i], field);
    }
  }
  return 0;
}

/* Return E1(x) to 5e-5, by formulas 5.1.53 and 5.1.54 of Abramowitz and Stegun. */
static double exponential_integral(double x)
{
  if (x > 1)
    return exp(-x) / x * (x * (x + 2.334733) + 0.250621) / (x * (x + 3.330657) + 1.681534);
  double series = 0.05519968 + x * (-0.00976004 + x * 0.00107857);
  return -log(x) - 0.57721566 + x * (0.99999193 + x * (-0.24991055 + x * series));
}

/* Add the drop in pressure that upright sources cause at each point to `sums`. */
long drops(const Source *sources, const long *first, const long *listed, long count,
           const long *cells, const double *points, double *sums)
{
  for (long p = 0; p < count; p++) {
    if (cells[p] < 0) continue;
    for (long pair = first[cells[p]]; pair < first[cells[p] + 1]; pair++) {
      const Source *s = sources + listed[pair];
      if (!s->is_upright) continue;
      double offset[W];
      offset_from(s, points + W * p, offset);
      double square = fmax(dot(offset, offset), s->radius * s->radius);
      sums[p] += s->drop * exponential_integral(square / (2 * s->width * s->width));
    }
  }
  return 0;
}

/* Fill in the arrays of `Nearest` for each point that has a real source within its `radii`. */
long nearest(const Source *sources, const long *first, const long *listed, long count,
             const long *cells, const double *points, long *elements, double *radii,
             double *offsets, double *gradients)
{
  for (long p = 0; p < count; p++) {
    if (cells[p] < 0) continue;
    for (long pair = first[cells[p]]; pair < first[cells[p] + 1]; pair++) {
      const Source *s = sources + listed[pair];
      if (!s->is_real) continue;
      double offset[W];
      offset_from(s, points + W * p, offset);
      double along = fmin(fmax(dot(offset, s->direction), -s->length / 2), s->length / 2);
      for (int i = 0; i < W; i++) offset[i] -= along * s->direction[i];
      double distance = sqrt(dot(offset, offset));
      if (distance >= radii[p] * s->radius) continue;
      elements[p] = s->element;
      radii[p] = distance / s->radius;
      for (int i = 0; i < W; i++) {
        double slope = 0;
        for (int j = 0; j < W; j++) slope += s->frame[j][i] * offset[j];
        offsets[W * p + i] = dot(s->inverse[i], offset);
        gradients[W * p + i] = slope / (fmax(distance, 1e-100) * s->radius);
      }
    }
  }
  return 0;
}
