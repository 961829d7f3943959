/* The mirror images of a point between the walls of one axis. See sides.py for the walls.

   Heat released at x spreads as the sum of Gaussians about its images, each of which counts in one
   layer: the element's own, or that behind an inner wall. They are found by following a ray each
   way from x, as it is reflected, passed on and absorbed. */
#include <math.h>

/* These two match the records of sides.py and surroundings.py. */
typedef struct { double inner, ratio, jump, leak, outer, mirror; } Side;
typedef struct {
  double centre[3], step[3], frame[3][3], radius, width, reach, mobility, decay[2], share, thickness;
  Side sides[3][2];
} Element;

/* The lists of an axis: three layers, and then what each side's inner and outer wall absorb. */
enum { BEHIND, OWN, AHEAD, ABSORBED, LISTS = ABSORBED + 4, MOST_IMAGES = 512, NO_LAYER = -1 };
/* The group of the point itself, with which no image is merged. */
enum { ITSELF = -1 };
#define NO_WALL 1e99

/* An image lies at parity * x + shift. For what a wall absorbs, that is its distance from it. */
typedef struct { double parity, shift, weight; int group; } Image;
typedef struct { int count; Image images[MOST_IMAGES]; } List;
typedef struct {
  const Side *sides;
  /* The longest path that matters, half the element's extent, and the shortest length resolved. */
  double reach, slack, finest;
  List lists[LISTS];
} Axis;
typedef struct { int layer, direction, lines_left, has_left; double parity, shift, weight; } Ray;
/* What a wall does with a ray. The three shares add up to one. */
typedef struct { double reflected, passed, absorbed; } Split;

/* A line of images with the density exp(-t): the weight of each piece, and the geometric mean of
   its t, which integrates the logarithm of a near field exactly. */
enum { PIECES = 8 };
static const double PIECE_WEIGHTS[PIECES] = {0.003992, 0.011881, 0.042363, 0.106494,
                                             0.197642, 0.269749, 0.257076, 0.110803};
static const double PIECE_PLACES[PIECES] = {0.00147, 0.00933, 0.03553, 0.11349,
                                            0.29887, 0.68209, 1.44611, 3.07747};

/* Add an image. Like ones whose paths differ by under a fifth are merged at their centroid, so a
   thin layer needs only a few for each doubling of the distance. */
static void add_image(Axis *axis, int number, Ray ray, double path)
{
  List *list = axis->lists + number;
  if (ray.weight == 0 || path - axis->slack > axis->reach) return;
  const int band = (int)(log(fmax(path - axis->slack, axis->finest) / axis->finest) / log(1.2));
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

/* Return what an inner wall does to waves of the wavenumber k. */
static Split split_at(const Side *side, double k)
{
  const double passing = side->ratio / (1 + side->ratio * side->jump * k);
  const double total = 1 + passing + side->leak / k;
  return (Split){2 / total - 1, 2 * passing / total, 2 * side->leak / k / total};
}

static Ray reflected(Ray ray, double wall, double factor)
{
  ray.shift = 2 * wall - ray.shift;
  ray.parity = -ray.parity;
  ray.direction = -ray.direction;
  ray.weight *= factor;
  return ray;
}

static void absorb(Axis *axis, int is_outer, Ray ray, double path, double factor)
{
  if (fabs(factor) < 1e-12) return;
  const int number = ABSORBED + 2 * (ray.direction > 0) + is_outer;
  ray.parity *= -ray.direction;
  ray.shift = path;
  ray.weight *= factor;
  add_image(axis, number, ray, path);
}

static void follow(Axis *axis, Ray ray);

/* Let a ray meet an inner wall from the element's layer. Follow the part that passes it, and
   return the part that it reflects. */
static Ray scatter(Axis *axis, Ray ray, double wall, double path, Split split)
{
  absorb(axis, 0, ray, path, split.absorbed);
  if (split.passed != 0) {
    Ray passed = ray;
    passed.layer = OWN + ray.direction;
    passed.has_left = 1;
    passed.weight *= split.passed;
    add_image(axis, passed.layer, passed, path);
    follow(axis, passed);
  }
  ray = reflected(ray, wall, split.reflected);
  add_image(axis, OWN, ray, path);
  return ray;
}

/* Do the same, exactly. A fault or a leaky wall treats short and long waves differently. That
   takes the image of the short ones, and a line of images behind it for the difference. */
static Ray scatter_exactly(Axis *axis, Ray ray, const Side *side, double wall, double path)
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
    Ray late = ray;
    late.shift -= ray.direction * delay;
    late.weight *= PIECE_WEIGHTS[i];
    follow(axis, scatter(axis, late, wall, path + delay, change));
  }
  return scatter(axis, ray, wall, path, shortest);
}

/* Follow a ray until it is out of reach. One that has left the element's layer does not split
   again: it goes wholly the way that most of it would. That conserves heat, and keeps the number of
   rays from doubling at each wall. */
static void follow(Axis *axis, Ray ray)
{
  while (fabs(ray.weight) > 1e-5) {
    const int outwards = ray.layer == OWN || ray.layer == OWN + ray.direction;
    const int is_outer = outwards && ray.layer != OWN;
    const int sign = outwards ? ray.direction : -ray.direction;
    const Side *side = axis->sides + (sign > 0);
    const double wall = sign * (is_outer ? side->outer : side->inner);
    const double path = ray.direction * (wall - ray.shift);
    if (path - axis->slack > axis->reach) return;
    if (!ray.has_left) {
      ray = scatter_exactly(axis, ray, side, wall, path);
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

static void to_frame(const Element *element, const double *step, double *result)
{
  for (int a = 0; a < 3; a++)
    result[a] = element->frame[a][0] * step[0] + element->frame[a][1] * step[1] + element->frame[a][2] * step[2];
}

/* Find the images of an element on its three axes. */
static void find_images(const Element *element, Axis *axes)
{
  double step[3];
  to_frame(element, element->step, step);
  for (int a = 0; a < 3; a++) {
    Axis *axis = axes + a;
    axis->sides = element->sides[a];
    axis->reach = element->reach * element->width;
    axis->slack = fabs(step[a]) / 2;
    axis->finest = element->radius / 4;
    for (int i = 0; i < LISTS; i++) axis->lists[i].count = 0;
    axis->lists[OWN].images[axis->lists[OWN].count++] = (Image){1, 0, 1, ITSELF};
    for (int direction = -1; direction <= 1; direction += 2)
      follow(axis, (Ray){OWN, direction, 2, 0, 1, 0, 1});
  }
}

/* Return the layer of a coordinate. A point on a wall is on the element's side of it. */
static int layer_of(const Axis *axis, double x)
{
  const Side *side = axis->sides + (x > 0);
  const double distance = fabs(x) - 1e-9 * axis->reach;
  if (distance <= side->inner) return OWN;
  if (side->ratio == 0 || distance > side->outer) return NO_LAYER;
  return x > 0 ? AHEAD : BEHIND;
}

/* Gauss's points on an element, as shares of its step from its centre. */
enum { POINTS = 3 };
static const double POINT_PLACES[POINTS] = {-0.3872983346207417, 0, 0.3872983346207417};
static const double POINT_WEIGHTS[POINTS] = {5.0 / 18, 8.0 / 18, 5.0 / 18};

/* Find one of them in the element's frame, and keep it within its own layer. */
static void gauss_point(const Element *element, int number, double *point)
{
  to_frame(element, element->step, point);
  for (int a = 0; a < 3; a++)
    point[a] = fmax(-element->sides[a][0].inner, fmin(element->sides[a][1].inner, POINT_PLACES[number] * point[a]));
}
