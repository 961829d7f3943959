/* Find the cells that segments pass through, in W dimensions, with a tree of bounding boxes.

   Each node owns a consecutive run of `order`, which is a permutation of the cells. Node i has the
   children 2i + 1 and 2i + 2, which halve its run, unless that has at most LEAF cells. A span is an
   interval of t on the segment start + t step, within [0, 1]. crossings.py calls `build` and `cross`. */
#include <math.h>

enum { LEAF = 4 };
typedef struct { double low[W], high[W]; } Box;
/* The tree, the cells, the segment that is being searched for, and the crossings that were found. */
typedef struct {
  const int *order;
  const Box *nodes;
  const double *corners, *gradients, *start, *step;
  double tolerance, *spans;
  long segment, found, capacity, *pairs;
} Search;

static double twice_centre(const Box *boxes, int cell, int axis)
{
  return boxes[cell].low[axis] + boxes[cell].high[axis];
}

/* Reorder a run by Hoare's quickselect, so that the box with the median centre along an axis is in the
   middle, with no larger one before it and no smaller one after it. */
static void select_median(const Box *boxes, int *order, long count, int axis)
{
  for (long first = 0, last = count - 1, middle = count / 2; first < last;) {
    const double pivot = twice_centre(boxes, order[middle], axis);
    long i = first, j = last;
    while (i <= j) {
      while (twice_centre(boxes, order[i], axis) < pivot) i++;
      while (twice_centre(boxes, order[j], axis) > pivot) j--;
      if (i > j) break;
      const int kept = order[i];
      order[i++] = order[j];
      order[j--] = kept;
    }
    if (j < middle) first = i;
    if (middle < i) last = j;
  }
}

/* Set the boxes of a node and of all nodes under it, and sort its run of `count` boxes, which starts at
   `order`. The run is split along the axis on which it is longest in units of its own boxes. */
long build(long node, long count, const Box *boxes, int *order, Box *nodes)
{
  Box *own = nodes + node;
  int axis = 0;
  double most = 0;
  *own = boxes[order[0]];
  for (int a = 0; a < W; a++) {
    double widths = 0;
    for (long i = 0; i < count; i++) {
      const Box *box = boxes + order[i];
      own->low[a] = fmin(own->low[a], box->low[a]);
      own->high[a] = fmax(own->high[a], box->high[a]);
      widths += box->high[a] - box->low[a];
    }
    const double across = (own->high[a] - own->low[a]) / widths;
    if (across > most) {
      most = across;
      axis = a;
    }
  }
  if (count <= LEAF) return 0;
  select_median(boxes, order, count, axis);
  build(2 * node + 1, count / 2, boxes, order, nodes);
  return build(2 * node + 2, count - count / 2, boxes, order + count / 2, nodes);
}

/* Shorten a span to where value + t slope is not negative. Return whether any of it is left. */
static inline int clip(double value, double slope, double *span)
{
  const int first = value + span[0] * slope >= 0, last = value + span[1] * slope >= 0;
  if (first != last) span[first] = -value / slope;
  return first || last;
}

/* Record the crossing of a cell, if the segment has a span where no barycentric coordinate is negative. */
static void try_cell(Search *s, long cell)
{
  const double *corner = s->corners + cell * (W + 1) * W, *gradient = s->gradients + cell * (W + 1) * W;
  double span[2] = {0, 1};
  for (int i = 0; i <= W; i++, gradient += W) {
    double value = (i == 0) + s->tolerance, slope = 0;
    for (int a = 0; a < W; a++) {
      value += gradient[a] * (s->start[a] - corner[a]);
      slope += gradient[a] * s->step[a];
    }
    if (!clip(value, slope, span)) return;
  }
  const long at = 2 * s->found++;
  if (at < 2 * s->capacity) {
    s->pairs[at] = s->segment;
    s->pairs[at + 1] = cell;
    s->spans[at] = span[0];
    s->spans[at + 1] = span[1];
  }
}

/* Search under a node, whose run starts at `first`, unless the segment misses the node's box. */
static void visit(Search *s, long node, long first, long count)
{
  double span[2] = {0, 1};
  for (int a = 0; a < W; a++)
    if (!clip(s->start[a] - s->nodes[node].low[a], s->step[a], span) ||
        !clip(s->nodes[node].high[a] - s->start[a], -s->step[a], span))
      return;
  if (count <= LEAF) {
    for (long i = first; i < first + count; i++) try_cell(s, s->order[i]);
    return;
  }
  visit(s, 2 * node + 1, first, count / 2);
  visit(s, 2 * node + 2, first + count / 2, count - count / 2);
}

/* Find the crossings of `count` segments with `cells` cells. Return their number, and store the first
   `capacity` of them: the segment and the cell in `pairs`, and the span in `spans`. `corners` and the
   `gradients` of the barycentric coordinates have the shape (cells, W + 1, W). */
long cross(long cells, const int *order, const Box *nodes, const double *corners,
           const double *gradients, const double *tolerance, long count, const double *starts,
           const double *steps, long capacity, long *pairs, double *spans)
{
  Search s = {order, nodes, corners, gradients, starts, steps, *tolerance, spans, 0, 0, capacity, pairs};
  for (; s.segment < count && cells; s.segment++, s.start += W, s.step += W) visit(&s, 0, 0, cells);
  return s.found;
}
