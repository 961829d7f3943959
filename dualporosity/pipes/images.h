/* The method of images, for the heat kernel between the plane walls around an element.

   The walls are normal to the axes of the element's frame (sides.py), so the kernel is taken to be a
   product of three one-dimensional kernels. Each axis has up to three layers:

       outer wall |  BEHIND  | inner wall |  OWN  | inner wall |  AHEAD  | outer wall

   The element's centre is at 0, in OWN. Within a layer, heat that was released at x is distributed as

       sum over that layer's images of  weight * Gaussian(y - parity * x - shift).

   The images are found by tracing a ray each way from the source, as the walls reflect, transmit and
   absorb it. They do not depend on x, so one set serves all points of the element. */
#include <math.h>

/* These match the records SIDE of sides.py and ELEMENT of surroundings.py, which explain the fields. */
typedef struct { double inner, ratio, jump, leak, outer, mirror; } Side;
typedef struct {
  double centre[3], step[3], frame[3][3], radius, width, reach, mobility, decay[2], share, thickness;
  Side sides[3][2];
} Element;

/* An axis has seven lists of images: one for each layer, and from ABSORBED on, one for the heat that
   each wall absorbs, in the order inner and outer wall behind, inner and outer wall ahead. */
enum { BEHIND, OWN, AHEAD, ABSORBED, LISTS = ABSORBED + 4, MOST_IMAGES = 512, NO_LAYER = -1 };
/* The group of the source itself, with which no image is merged. */
enum { ITSELF = -1 };
/* A wall beyond this distance is absent. It is just below HUGE of walls.py. */
#define NO_WALL 1e99

/* An image of a source at x lies at parity * x + shift. In a list of absorbed heat, that expression is
   the length of the ray's path to the wall. Images of the same group are merged. */
typedef struct { double parity, shift, weight; int group; } Image;
typedef struct { int count; Image images[MOST_IMAGES]; } List;
typedef struct {
  const Side *sides;
  /* The longest path that matters, half the element's extent on this axis, and the shortest length
     that is resolved. */
  double reach, half_extent, finest;
  List lists[LISTS];
} Axis;
/* A ray travels in the direction -1 or 1, and carries an image. It may still spawn `lines_left` lines
   of images, and `has_left` tells whether it has ever left the element's layer. */
typedef struct { int layer, direction, lines_left, has_left; double parity, shift, weight; } Ray;
/* The shares of a ray that a wall reflects, transmits and absorbs. They add up to one. */
typedef struct { double reflected, passed, absorbed; } Split;

/* A quadrature rule for a line of images with the density exp(-t), for t > 0. Each piece of the line
   has its weight, and its node at the geometric mean of its t. That integrates log(t) exactly, which
   is how a near field varies. */
enum { PIECES = 8 };
static const double PIECE_WEIGHTS[PIECES] = {0.003992, 0.011881, 0.042363, 0.106494,
                                             0.197642, 0.269749, 0.257076, 0.110803};
static const double PIECE_PLACES[PIECES] = {0.00147, 0.00933, 0.03553, 0.11349,
                                            0.29887, 0.68209, 1.44611, 3.07747};

/* Add a ray's image to the list `number`, given the length of its path. Images of the same direction,
   parity and sign whose paths differ by less than a fifth are merged at their centroid. A thin layer
   therefore needs only a few images for each doubling of the distance. */
static void add_image(Axis *axis, int number, Ray ray, double path)
{
  List *list = axis->lists + number;
  if (ray.weight == 0 || path - axis->half_extent > axis->reach) return;
  const int band = (int)(log(fmax(path - axis->half_extent, axis->finest) / axis->finest) / log(1.2));
  const int group = 8 * band + 4 * (ray.direction > 0) + 2 * (ray.parity > 0) + (ray.weight > 0);
  for (int i = list->count - 1; i >= 0; i--) {
    Image *old = list->images + i;
    if (old->group != group) continue;
    old->weight += ray.weight;
    old->shift += (ray.shift - old->shift) * ray.weight / old->weight;
    return;
  }
  if (list->count < MOST_IMAGES)
    list->images[list->count++] = (Image){ray.parity, ray.shift, ray.weight, group};
}

/* Return what an inner wall does to waves of the wavenumber k. With the admittance Y(k) of sides.py,
   `total` is 1 + Y, and the reflected share is (1 - Y) / (1 + Y). */
static Split split_at(const Side *side, double k)
{
  const double passing = side->ratio / (1 + side->ratio * side->jump * k);
  const double total = 1 + passing + side->leak / k;
  return (Split){2 / total - 1, 2 * passing / total, 2 * side->leak / k / total};
}

/* Return a ray's reflection in the wall at the coordinate `wall`, with its weight times `factor`. */
static Ray reflected(Ray ray, double wall, double factor)
{
  ray.shift = 2 * wall - ray.shift;
  ray.parity = -ray.parity;
  ray.direction = -ray.direction;
  ray.weight *= factor;
  return ray;
}

/* Record that the wall ahead of a ray absorbs the share `factor` of it. */
static void absorb(Axis *axis, int is_outer, Ray ray, double path, double factor)
{
  if (fabs(factor) < 1e-12) return;
  const int number = ABSORBED + 2 * (ray.direction > 0) + is_outer;
  ray.parity *= -ray.direction;
  ray.shift = path;
  ray.weight *= factor;
  add_image(axis, number, ray, path);
}

static void trace_ray(Axis *axis, Ray ray);

/* Split a ray that meets an inner wall from the element's layer, by the given shares. Trace the part
   that is transmitted, and return the part that is reflected. */
static Ray scatter(Axis *axis, Ray ray, double wall, double path, Split split)
{
  absorb(axis, 0, ray, path, split.absorbed);
  if (split.passed != 0) {
    Ray passed = ray;
    passed.layer = OWN + ray.direction;
    passed.has_left = 1;
    passed.weight *= split.passed;
    add_image(axis, passed.layer, passed, path);
    trace_ray(axis, passed);
  }
  ray = reflected(ray, wall, split.reflected);
  add_image(axis, OWN, ray, path);
  return ray;
}

/* Split a ray at an inner wall whose shares depend on the wavenumber k, and return the reflected ray.

   For a fault or a leaky wall, a share varies as 1 / (1 + k length) from its value for long waves to
   that for short ones. Its inverse Laplace transform is a point image for the short waves, plus a line
   of images behind that, whose density decays as exp(-distance / length). A ray that has used up its
   lines takes the shares at k = 1 / path. */
static Ray scatter_by_wavelength(Axis *axis, Ray ray, const Side *side, double wall, double path)
{
  double length = 0;
  if (side->leak > 0) length = (1 + side->ratio) / side->leak;
  if (side->jump > 0) length = side->jump * side->ratio / (1 + side->ratio);
  const Split shortest = split_at(side, 1e30), longest = split_at(side, 1e-30);
  if (length < 1e-3 * axis->finest) return scatter(axis, ray, wall, path, longest);
  if (length > 1e3 * axis->reach) return scatter(axis, ray, wall, path, shortest);
  if (!ray.lines_left) return scatter(axis, ray, wall, path, split_at(side, 1 / fmax(path, axis->finest)));
  ray.lines_left--;
  const Split change = {longest.reflected - shortest.reflected, longest.passed - shortest.passed,
                        longest.absorbed - shortest.absorbed};
  for (int i = 0; i < PIECES; i++) {
    const double delay = length * PIECE_PLACES[i];
    Ray delayed = ray;
    delayed.shift -= ray.direction * delay;
    delayed.weight *= PIECE_WEIGHTS[i];
    trace_ray(axis, scatter(axis, delayed, wall, path + delay, change));
  }
  return scatter(axis, ray, wall, path, shortest);
}

/* Trace a ray and record its images, until it is negligible or out of reach. A ray that has left the
   element's layer does not split again: it goes wholly the way that most of it would. That conserves
   heat, and keeps the number of rays from doubling at each wall. */
static void trace_ray(Axis *axis, Ray ray)
{
  while (fabs(ray.weight) > 1e-5) {
    const int outwards = ray.layer == OWN || ray.layer == OWN + ray.direction;
    const int is_outer = outwards && ray.layer != OWN;
    const int sign = outwards ? ray.direction : -ray.direction;
    const Side *side = axis->sides + (sign > 0);
    const double wall = sign * (is_outer ? side->outer : side->inner);
    const double path = ray.direction * (wall - ray.shift);
    if (path - axis->half_extent > axis->reach) return;
    if (!ray.has_left) {
      ray = scatter_by_wavelength(axis, ray, side, wall, path);
      continue;
    }
    const Split split = split_at(side, 1 / fmax(path, axis->finest));
    if (is_outer) {
      absorb(axis, 1, ray, path, 1 - side->mirror);
      ray = reflected(ray, wall, side->mirror);
    } else if (side->ratio == 0) {
      absorb(axis, 0, ray, path, split.absorbed);
      ray = reflected(ray, wall, split.reflected);
    } else if (split.passed / (outwards ? 1 : side->ratio) < 2.0 / 3) {
      ray = reflected(ray, wall, 1);
    } else {
      ray.layer += ray.direction;
    }
    add_image(axis, ray.layer, ray, path);
  }
}

/* Set `result` to a vector of the mesh's coordinates, written in the element's frame. */
static void to_frame(const Element *element, const double *step, double *result)
{
  for (int a = 0; a < 3; a++)
    result[a] = element->frame[a][0] * step[0] + element->frame[a][1] * step[1] + element->frame[a][2] * step[2];
}

/* Fill the three `axes` with the images of an element. */
static void find_images(const Element *element, Axis *axes)
{
  double step[3];
  to_frame(element, element->step, step);
  for (int a = 0; a < 3; a++) {
    Axis *axis = axes + a;
    axis->sides = element->sides[a];
    axis->reach = element->reach * element->width;
    axis->half_extent = fabs(step[a]) / 2;
    axis->finest = element->radius / 4;
    for (int i = 0; i < LISTS; i++) axis->lists[i].count = 0;
    axis->lists[OWN].images[axis->lists[OWN].count++] = (Image){1, 0, 1, ITSELF};
    for (int direction = -1; direction <= 1; direction += 2)
      trace_ray(axis, (Ray){OWN, direction, 2, 0, 1, 0, 1});
  }
}

/* Return the layer that holds the coordinate x, or NO_LAYER if the element's heat cannot get there. A
   point on a wall is on the element's side of it. */
static int layer_of(const Axis *axis, double x)
{
  const Side *side = axis->sides + (x > 0);
  const double distance = fabs(x) - 1e-9 * axis->reach;
  if (distance <= side->inner) return OWN;
  if (side->ratio == 0 || distance > side->outer) return NO_LAYER;
  return x > 0 ? AHEAD : BEHIND;
}

/* The three-point Gauss rule on an element. Its nodes are fractions of the step, from the centre. */
enum { POINTS = 3 };
static const double POINT_PLACES[POINTS] = {-0.3872983346207417, 0, 0.3872983346207417};
static const double POINT_WEIGHTS[POINTS] = {5.0 / 18, 8.0 / 18, 5.0 / 18};

/* Set `point` to a Gauss point of an element, in its frame, and clamped to its own layer. */
static void gauss_point(const Element *element, int number, double *point)
{
  to_frame(element, element->step, point);
  for (int a = 0; a < 3; a++)
    point[a] = fmax(-element->sides[a][0].inner, fmin(element->sides[a][1].inner, POINT_PLACES[number] * point[a]));
}
