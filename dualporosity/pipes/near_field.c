/* Integrate the short-range kernel of the pipes' near field. near_field.py states the model.

   Lengths are in the frame of one element, whose idealised rock is used: the target in `couple`, and
   the source in `evaluate`. For one mode with the decay k, and the combined width w, the kernel is

       4 pi g(r) = exp(-k r') / r' - S(r) / r,
       S(r) = exp(k^2 w^2) (exp(-k r) erfc(k w - r / 2w) - exp(k r) erfc(k w + r / 2w)) / 2.

   The first term is the field of the point source, and the second that of its Gaussian. For k = 0,
   S(r) is erf(r / 2w). r is the distance, and r' is the same with its part across the source's axis
   raised to at least the radius of the source's tube.

   In time, the kernel has a weight for each of some wavenumbers, which lag_kernel.h looks up. A `Sum`
   collects either kind, so both go through the same quadrature.

   The functions build on each other: one mode, the sum of the modes, the mean over a line, the sum
   over the images, and the mean over a target. */
#include "images.h"
#include "lag_kernel.h"
#include <stdlib.h>
#include <string.h>

/* A straight line source, in the frame. */
typedef struct {
  double step[3], length;
  /* The singular term of the kernel is constant within this distance of the source's axis. */
  double tube;
  /* w, whose square is half the sum of the variances of the source and of its target. */
  double width;
  /* In a 2D mesh, whether only the mean of its field over the thickness counts. That is so if either
     the source or its target is a well, which spans the thickness. */
  int is_plane;
} Source;

/* A weighted sum of the kernel: one number in steady flow, and otherwise one for each wavenumber. */
typedef struct { double steady; Lags lags; int is_empty; } Sum;

/* Empty a sum. In steady flow, `wavenumbers` is zero. */
static void start_sum(Sum *sum, const double *tables, long first, long wavenumbers)
{
  sum->steady = 0;
  sum->is_empty = 1;
  sum->lags.tables = tables;
  sum->lags.first = first;
  sum->lags.count = wavenumbers;
  if (wavenumbers) memset(sum->lags.weights, 0, wavenumbers * sizeof(double));
}

static long sum_size(const Sum *sum) { return sum->lags.count ? sum->lags.count : 1; }

static const double *sum_values(const Sum *sum) { return sum->lags.count ? sum->lags.weights : &sum->steady; }

/* Tell whether an element is a well in a 2D mesh. */
static int is_upright(const Element *element) { return element->thickness > 0 && element->step[2] != 0; }

static double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

/* Return node i of the composite two-point Gauss rule, on panels of unit length that start at 0. */
static double gauss_node(int i) { return i / 2 + (i % 2 ? 0.7886751345948129 : 0.2113248654051871); }

/* Return exp(z^2 - x^2) erfc(z), with no overflow. */
static double scaled_erfc(double z, double x)
{
  if (z < 20) return exp(z * z - x * x) * erfc(z);
  return exp(-x * x) * (1 - 0.5 / (z * z)) / (z * sqrt(M_PI));
}

/* Return 4 pi r' g(r) for one mode, where r' is `floored` and r is `distance`. */
static double mode_kernel(double decay, double width, double floored, double distance)
{
  const double x = fmax(distance / (2 * width), 1e-4), a = decay * width;
  const double spread = a < 1e-6 ? erf(x) : (scaled_erfc(a - x, x) - scaled_erfc(a + x, x)) / 2;
  return (a < 1e-6 ? 1 : exp(-fmin(decay * floored, 500))) - spread * floored / (2 * width * x);
}

/* A 2D mesh holds only the mean of the Gaussian source's field over the thickness. Return 4 pi times
   the rest of that field, midway in the layer and at a distance along it. It is the integral of the
   heat kernel less that mean, from the time w^2 on, by quadrature in the logarithm of the time. */
static double thickness_correction(double decay, double width, double thickness, double distance)
{
  const double start = width * width, span = log(0.2 * thickness * thickness / start);
  if (span <= 0) return 0;
  const int panels = 1 + (int)span;
  double sum = 0;
  for (int i = 0; i < 2 * panels; i++) {
    const double time = start * exp(span * gauss_node(i) / panels), scaled = time / (thickness * thickness);
    /* The heat kernel across the layer, less its mean: from its nearest images at early times, and
       from its first Fourier mode at late ones. */
    const double across = scaled < 0.05 ? (1 + 2 * exp(-0.25 / scaled)) / sqrt(4 * M_PI * scaled) - 1
                                        : 2 * exp(-4 * M_PI * M_PI * scaled);
    sum += across * exp(-fmin(decay * decay * (time - start) + distance * distance / (4 * time), 500));
  }
  return sum * span / (2 * panels * thickness);
}

/* Return 4 pi r' g(r), summed over the modes of the rock. `thickness` is that of a 2D mesh if the source
   lies in its midplane, and otherwise zero. */
static double point_field(const Element *rock, double width, double thickness, double floored, double distance)
{
  const int count = rock->share < 1e-3 ? 1 : 2;
  double modes[2];
  for (int i = 0; i < count; i++) {
    modes[i] = mode_kernel(rock->decay[i], width, floored, distance);
    if (thickness > 0) modes[i] += floored * thickness_correction(rock->decay[i], width, thickness, distance);
  }
  return modes[0] + rock->share * (modes[count - 1] - modes[0]);
}

/* Return the integral of 4 pi g along an endless line, at a distance from it. */
static double endless_field(const Element *rock, double width, double floored, double distance)
{
  const double span = asinh(rock->reach * width / floored);
  const int panels = 1 + (int)(span / 0.4);
  double sum = 0;
  for (int i = 0; i < 2 * panels; i++) {
    const double t = floored * sinh(span * gauss_node(i) / panels);
    sum += point_field(rock, width, 0, hypot(floored, t), hypot(distance, t));
  }
  return sum * span / panels;
}

/* Add `weight` times 4 pi r' g(r) to a sum. `is_midway` marks a source in the midplane of a 2D mesh. */
static void add_point(Sum *sum, const Element *rock, const Source *source, int is_midway, double weight,
                      double floored, double distance)
{
  const double thickness = rock->thickness, width = source->width;
  sum->is_empty = 0;
  if (sum->lags.count && thickness > 0)
    add_lags_in_layer(&sum->lags, weight, width, thickness, !source->is_plane, floored, distance);
  else if (sum->lags.count)
    add_lags_in_space(&sum->lags, weight, width, floored, distance);
  else if (source->is_plane)
    sum->steady += weight * floored / thickness * endless_field(rock, width, floored, distance);
  else
    sum->steady += weight * point_field(rock, width, is_midway ? thickness : 0, floored, distance);
}

/* Add `weight` times the mean of 4 pi g over a line source, at a point that is `offset` from the source's
   centre. `step` replaces the source's own step, because a mirror image has another direction. */
static void add_line(Sum *sum, const Element *rock, const Source *source, int is_midway, double weight,
                     const double *offset, const double *step)
{
  const double along = source->length > 0 ? dot(offset, step) / source->length : 0;
  const double across2 = fmax(dot(offset, offset) - along * along, 0);
  const double floored2 = fmax(across2, source->tube * source->tube);
  const double beyond = fmax(fabs(along) - source->length / 2, 0), reach = rock->reach * source->width;
  if (across2 + beyond * beyond > reach * reach) return;
  /* A source that is short beside its distance needs one or two points. */
  const double shortness = source->length * fmax(1 / sqrt(floored2 + beyond * beyond), rock->decay[0]);
  if (shortness < 1) {
    const int count = shortness < 0.25 ? 1 : 2;
    for (int i = 0; i < count; i++) {
      const double t = along + (count - 1) * (gauss_node(i) - 0.5) * source->length;
      const double floored = sqrt(floored2 + t * t);
      add_point(sum, rock, source, is_midway, weight / (count * floored), floored, sqrt(across2 + t * t));
    }
    return;
  }
  /* Substitute t = b sinh u along the source. Then dt / r' is du, and the integrand is smooth. */
  const double b = sqrt(floored2), first = asinh((along - source->length / 2) / b);
  const double span = asinh((along + source->length / 2) / b) - first;
  const int panels = 1 + (int)(span / 0.8);
  weight *= span / (2 * panels * source->length);
  for (int i = 0; i < 2 * panels; i++) {
    const double t = b * sinh(first + span * gauss_node(i) / panels);
    add_point(sum, rock, source, is_midway, weight, sqrt(floored2 + t * t), sqrt(across2 + t * t));
  }
}

/* Call `add_line` for the point `far` and each image of the point `near`, which must be in the element's
   own layer. If `is_mirrored`, the source is centred on `near`, and is reflected with it. Otherwise it is
   centred on `far`. */
static void add_images(Sum *sum, const Element *rock, const Axis *axes, const Source *source, double weight,
                       const double *near, const double *far, int is_mirrored)
{
  const List *lists[3];
  for (int a = 0; a < 3; a++) {
    const int layer = layer_of(axes + a, far[a]);
    if (layer == NO_LAYER) return;
    lists[a] = axes[a].lists + layer;
  }
  /* These two kernels already hold the images in the top and the bottom of a 2D mesh. */
  const int spans_layer = source->is_plane || (sum->lags.count && rock->thickness > 0);
  const int z_count = spans_layer ? 1 : lists[2]->count;
  const double reach = rock->reach * source->width + source->length / 2;
  for (const Image *x = lists[0]->images; x < lists[0]->images + lists[0]->count; x++)
    for (const Image *y = lists[1]->images; y < lists[1]->images + lists[1]->count; y++)
      for (const Image *z = lists[2]->images; z < lists[2]->images + z_count; z++) {
        const Image *image[3] = {x, y, z};
        double offset[3], step[3];
        for (int a = 0; a < 3; a++) {
          offset[a] = far[a] - image[a]->parity * near[a] - image[a]->shift;
          step[a] = source->step[a] * (is_mirrored ? image[a]->parity : 1);
        }
        if (dot(offset, offset) > reach * reach) continue;
        const int is_midway = z->group == ITSELF && rock->thickness > 0;
        add_line(sum, rock, source, is_midway, weight * x->weight * y->weight * z->weight, offset, step);
      }
}

/* Set `result` to a point's coordinates in an element's frame, from that element's centre. */
static void place_in_frame(const Element *element, const double *point, double *result)
{
  const double step[3] = {point[0] - element->centre[0], point[1] - element->centre[1], point[2] - element->centre[2]};
  to_frame(element, step, result);
}

/* Return a source as an element sees it. In a 2D mesh, a well is a point. */
static Source source_in_frame(const Element *rock, const double *step, double tube, double width)
{
  Source source = {.tube = tube, .width = width};
  to_frame(rock, step, source.step);
  if (rock->thickness > 0) {
    source.is_plane = is_upright(rock) || step[2] != 0;
    source.step[2] = 0;
  }
  source.length = sqrt(dot(source.step, source.step));
  return source;
}

/* Return the resistance of an element's ring, times 2 pi, its mobility and its length. In unbounded
   rock that is log(widening), where `widening` is the ring's outer radius over its inner one. Along a
   wall, the rings of the element's images count too, as far as they overlap it. */
static double ring_resistance(const Element *element, const Axis *axes, double widening)
{
  const List *xs = axes[0].lists + OWN, *ys = axes[1].lists + OWN, *zs = axes[2].lists + OWN;
  const Source own = source_in_frame(element, element->step, widening * element->radius, 0);
  double sum = 0;
  for (const Image *x = xs->images; x < xs->images + xs->count; x++)
    for (const Image *y = ys->images; y < ys->images + ys->count; y++)
      for (const Image *z = zs->images; z < zs->images + (own.is_plane ? 1 : zs->count); z++) {
        const double offset[3] = {x->shift, y->shift, z->shift}, distance = sqrt(dot(offset, offset));
        const double overlap = own.is_plane ? 1 : 1 - fabs(dot(offset, own.step)) / (own.length * own.length);
        if (distance < own.tube && overlap > 0)
          sum += x->weight * y->weight * z->weight * overlap * log(own.tube / fmax(distance, element->radius));
      }
  return sum;
}

/* A node of the tree of elements. It matches the record CLUSTER of clusters.py. */
typedef struct { double low[3], high[3], centre[3], step[3], width, mean_width, widest; long first, count, layered; } Cluster;
/* The state of one target's row: the entries so far, and the target's images, length and Gauss points.
   `found` counts the entries of all rows of this call. */
typedef struct {
  const Element *elements, *target;
  const Cluster *clusters;
  const Axis *axes;
  const long *order, *layered;
  long element_count, found, *columns, skips_layered;
  double widening, length, points[POINTS][3], *values;
  Sum sum;
} Row;

/* Append the mean of g over one source and the target to the row, unless it is zero. A target that is
   short beside the distance and the width needs only its central Gauss point. */
static void add_entry(Row *row, long column, const double *centre, const double *step, double radius, double width)
{
  const Element *target = row->target;
  const double tube = row->widening * fmax(radius, target->radius);
  const Source source = source_in_frame(target, step, tube, sqrt((width * width + target->width * target->width) / 2));
  double far[3];
  place_in_frame(target, centre, far);
  const double distance = sqrt(dot(far, far)) - source.length / 2;
  if (distance - row->length / 2 > target->reach * source.width) return;
  Sum *sum = &row->sum;
  start_sum(sum, sum->lags.tables, sum->lags.first, sum->lags.count);
  if (fmax(distance, tube) > 3 * row->length && row->length < source.width)
    add_images(sum, target, row->axes, &source, 1, row->points[1], far, 0);
  else
    for (int g = 0; g < POINTS; g++)
      add_images(sum, target, row->axes, &source, POINT_WEIGHTS[g], row->points[g], far, 0);
  if (sum->is_empty) return;
  for (long i = 0; i < sum_size(sum); i++)
    row->values[row->found * sum_size(sum) + i] = sum_values(sum)[i] / (4 * M_PI);
  row->columns[row->found++] = column;
}

/* Append the entries of all sources under a node of the tree, by the method of Barnes and Hut. A
   cluster counts as one source if it lies in one layer, and is small beside both its distance and the
   length over which the kernel decays. */
static void visit(Row *row, long node)
{
  const Cluster *cluster = row->clusters + node;
  const Element *target = row->target;
  double middle[3], half[3], place[3], size2 = 0, gap2 = 0;
  int in_one_layer = 1;
  const long skipped = row->skips_layered ? cluster->layered : 0;
  if (skipped == cluster->count) return;
  for (int a = 0; a < 3; a++) {
    middle[a] = (cluster->low[a] + cluster->high[a]) / 2;
    half[a] = (cluster->high[a] - cluster->low[a]) / 2;
  }
  place_in_frame(target, middle, place);
  for (int a = 0; a < 3; a++) {
    const double *axis = target->frame[a];
    const double extent = fabs(axis[0]) * half[0] + fabs(axis[1]) * half[1] + fabs(axis[2]) * half[2];
    const double gap = fmax(fabs(place[a]) - extent, 0);
    const int layer = layer_of(row->axes + a, place[a] - extent);
    in_one_layer &= layer != NO_LAYER && layer == layer_of(row->axes + a, place[a] + extent);
    size2 += 4 * extent * extent;
    gap2 += gap * gap;
  }
  const double gap = sqrt(gap2) - row->length / 2, size = sqrt(size2);
  if (gap > target->reach * fmax(cluster->widest, target->width)) return;
  /* The kernel decays over the leakage length, the target's width, or the longer scale of a thick 2D
     layer. */
  const double decay = fmax(target->decay[0], 1 / fmax(target->width, target->thickness / 12));
  if (cluster->width > 0 && !skipped && in_one_layer && size < 1.414 * gap && size * decay < 3.141) {
    /* In time, the cluster's spread would delay the true field just as it does the mesh's. */
    const double width = row->sum.lags.count ? cluster->mean_width : cluster->width;
    add_entry(row, row->element_count + node, cluster->centre, cluster->step, 0, width);
  } else if (cluster->count > 4) {
    visit(row, 2 * node + 1);
    visit(row, 2 * node + 2);
  } else {
    for (long i = cluster->first; i < cluster->first + cluster->count; i++) {
      const Element *source = row->elements + row->order[i];
      if (row->skips_layered && row->layered[row->order[i]]) continue;
      add_entry(row, row->order[i], source->centre, source->step, source->radius, source->width);
    }
  }
}

/* Compute the mean of g between each of `count` targets and all sources, as compressed sparse rows.

   Column j is element j, and column element_count + j is cluster j. Each target gets the end of its row
   in `ends`, and its `ring_resistance` in `rings`. `columns` and `values` hold `capacity` entries. Stop
   before a row that might not fit in them, and return the number of rows that were computed.

   The first three arguments are those of `start_sum`. In time, an entry has a value for each wavenumber.
   A pair of elements that are both marked as `layered` is left out. Targets may follow the `element_count`
   sources in `elements`. */
long couple(const double *tables, long first, long wavenumbers, long element_count, const Element *elements,
            const long *layered, const long *order, const Cluster *clusters, const double *widening, long count,
            const long *targets, long capacity, long *ends, long *columns, double *values, double *rings)
{
  Axis *axes = malloc(3 * sizeof(Axis));
  Row row = {elements, 0, clusters, axes, order, layered, element_count, 0, columns, 0, *widening, .values = values};
  start_sum(&row.sum, tables, first, wavenumbers);
  long done = 0;
  for (; done < count && row.found + element_count <= capacity; done++) {
    row.target = elements + targets[done];
    row.skips_layered = layered[targets[done]];
    row.length = source_in_frame(row.target, row.target->step, 0, 0).length;
    find_images(row.target, axes);
    for (int g = 0; g < POINTS; g++) gauss_point(row.target, g, row.points[g]);
    visit(&row, 0);
    ends[done] = row.found;
    rings[done] = ring_resistance(row.target, axes, *widening);
  }
  free(axes);
  return done;
}

/* The images of the element that was last seen from a point. */
typedef struct { const Element *element; Axis axes[3]; } Images;

/* Set a sum to the kernel g between an element and a point, over the ratio of the mobility there to the
   element's. Tell whether the point is within reach. */
static int see_from_point(Sum *sum, Images *images, const Element *element, const double *point)
{
  const Source source = source_in_frame(element, element->step, element->radius, element->width * M_SQRT1_2);
  const double reach = element->reach * source.width + source.length / 2, origin[3] = {0, 0, 0};
  double far[3], mobility = 1;
  place_in_frame(element, point, far);
  if (dot(far, far) > reach * reach) return 0;
  if (images->element != element) find_images(element, images->axes);
  images->element = element;
  for (int a = 0; a < 3; a++)
    if (layer_of(images->axes + a, far[a]) != OWN) mobility *= element->sides[a][far[a] > 0].ratio;
  if (!(mobility > 0)) return 0;
  start_sum(sum, sum->lags.tables, sum->lags.first, sum->lags.count);
  add_images(sum, element, images->axes, &source, 1 / (4 * M_PI * mobility), origin, far, 1);
  return 1;
}

/* Add the short-range pressure of `count` elements to `values`, at points of shape (point_count, 3). An
   element's strength is its inflow times the determinant of its frame, over its mobility.

   The first three arguments are those of `start_sum`. In time, there is a strength for each wavenumber. */
long evaluate(const double *tables, long first, long wavenumbers, long count, const Element *elements,
              const double *strengths, long point_count, const double *points, double *values)
{
  Images *images = malloc(sizeof(Images));
  images->element = 0;
  Sum sum;
  start_sum(&sum, tables, first, wavenumbers);
  for (long e = 0; e < count; e++)
    for (long p = 0; p < point_count; p++)
      if (see_from_point(&sum, images, elements + e, points + 3 * p))
        for (long i = 0; i < sum_size(&sum); i++) values[p] += strengths[e * sum_size(&sum) + i] * sum_values(&sum)[i];
  free(images);
  return 0;
}

/* Set the kernel's values for `count` pairs, each of the element `numbers[p]` and the point p. */
long evaluate_pairs(const double *tables, long first, long wavenumbers, const Element *elements, long count,
                    const long *numbers, const double *points, double *values)
{
  Images *images = malloc(sizeof(Images));
  images->element = 0;
  Sum sum;
  start_sum(&sum, tables, first, wavenumbers);
  for (long p = 0; p < count; p++) {
    const int is_near = see_from_point(&sum, images, elements + numbers[p], points + 3 * p);
    for (long i = 0; i < sum_size(&sum); i++) values[p * sum_size(&sum) + i] = is_near ? sum_values(&sum)[i] : 0;
  }
  free(images);
  return 0;
}
