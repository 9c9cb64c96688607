/* A closed mesh of triangles at an even density: its gravity, and where its surface is. Points are rows of three. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LEAF 4            /* faces in a box that is not halved */
#define FAR 1e-3          /* a face counts as its centroid if its side^2 < FAR * distance * radius */
#define CELL_ERROR 4e-4   /* sets the size of a cell, within which gravity is taken to be linear */
#define LEAST_CELL 5e-4   /* of the radius */
#define ROOT_CELL 128.0   /* radii */
#define LOW 0.05          /* of the radius: below this height, a cell's own plane is not good enough for the ground */

typedef struct { double x, y, z; } Vector;
typedef struct { Vector centre, area; double side_squared; } Centroid;
typedef struct { Vector low, high; } Box;
typedef struct { Vector up; double height; } Plane;
typedef struct { Vector pull, slope[3]; } Field; /* for mu = 1 */
typedef struct { Plane ground; Field field; int32_t children[8]; int64_t whole; } Cell;

/* Box 1 holds all the faces, and boxes 2k and 2k + 1 the halves of box k. Cells are made when first asked for. */
typedef struct {
    const Vector (*faces)[3];
    const Centroid *centroids;
    Box *boxes;
    Cell *cells;
    int64_t count, most_cells, used_cells;
    double volume, radius;
} Body;

static Vector minus(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
static Vector times(Vector a, double k) { return (Vector){k * a.x, k * a.y, k * a.z}; }
static Vector moved(Vector a, Vector b, double k) { return (Vector){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }
static double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static double length(Vector a) { return sqrt(dot(a, a)); }
static Vector unit(Vector a) { return times(a, 1.0 / length(a)); }
static double least(double a, double b) { return a < b ? a : b; }
static double most(double a, double b) { return a > b ? a : b; }

static Vector cross(Vector a, Vector b)
{
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static Box joined(Box a, Box b)
{
    return (Box){{least(a.low.x, b.low.x), least(a.low.y, b.low.y), least(a.low.z, b.low.z)},
                 {most(a.high.x, b.high.x), most(a.high.y, b.high.y), most(a.high.z, b.high.z)}};
}

static Box boxed(Body *body, int64_t box, int64_t first, int64_t count)
{
    const Vector *corners = body->faces[first];
    Box all = {corners[0], corners[0]};
    if (count > LEAF) {
        all = joined(boxed(body, 2 * box, first, count / 2), boxed(body, 2 * box + 1, first + count / 2, count - count / 2));
    }
    for (int64_t i = 0; count <= LEAF && i < 3 * count; i++) {
        all = joined(all, (Box){corners[i], corners[i]});
    }
    return body->boxes[box] = all;
}

void prepare(Body *body) { boxed(body, 1, 0, body->count); }
int64_t cell_bytes(void) { return sizeof(Cell); }

/* The gradient of the integral of 1 / distance over a face, after Werner and Scheeres. Returns the integral. */
static double face_integral(const Vector *face, Vector normal, Vector at, Vector *gradient)
{
    const Vector r[3] = {minus(face[0], at), minus(face[1], at), minus(face[2], at)};
    const double d[3] = {length(r[0]), length(r[1]), length(r[2])};
    const double cosine = d[0] * d[1] * d[2] + d[0] * dot(r[1], r[2]) + d[1] * dot(r[2], r[0]) + d[2] * dot(r[0], r[1]);
    const double solid_angle = 2.0 * atan2(dot(r[0], cross(r[1], r[2])), cosine);
    double integral = -dot(normal, r[0]) * solid_angle;
    *gradient = times(normal, solid_angle);
    for (int i = 0; i < 3; i++) {
        const Vector edge = minus(face[(i + 1) % 3], face[i]), outward = cross(edge, normal);
        const double side = length(edge), both = d[i] + d[(i + 1) % 3];
        const double wire = log((both + side) / most(both - side, 1e-12 * side)) / side;
        integral += dot(outward, r[i]) * wire;
        *gradient = moved(*gradient, outward, -wire);
    }
    return integral;
}

static Field field_at(const Body *body, Vector at)
{
    Field sum = {0};
    for (int64_t i = 0; i < body->count; i++) {
        const Centroid *own = &body->centroids[i];
        const Vector away = minus(own->centre, at);
        const double distance = length(away);
        double integral = 1.0 / distance;
        Vector weight = own->area, gradient = times(away, integral * integral * integral);
        if (own->side_squared >= FAR * distance * body->radius || 4.0 * own->side_squared >= distance * distance) {
            weight = unit(own->area);
            integral = face_integral(body->faces[i], weight, at, &gradient);
        }
        weight = times(weight, -1.0 / body->volume);
        sum.pull = moved(sum.pull, weight, integral);
        sum.slope[0] = moved(sum.slope[0], weight, gradient.x);
        sum.slope[1] = moved(sum.slope[1], weight, gradient.y);
        sum.slope[2] = moved(sum.slope[2], weight, gradient.z);
    }
    return sum;
}

/* A search of the boxes for the face with the least `value`: its squared distance, or how far along a ray it lies. */
typedef struct { Vector from, along; int ray; double value; int64_t face; } Search;

static Vector from_face(const Body *body, int64_t index, Vector at)
{
    const Vector *face = body->faces[index], area = body->centroids[index].area;
    Vector best = times(area, dot(minus(at, face[0]), area) / dot(area, area));
    for (int i = 0, over = 1; i < 3; i++) {
        const Vector edge = minus(face[(i + 1) % 3], face[i]), offset = minus(at, face[i]);
        if (dot(cross(edge, area), offset) > 0.0) {
            const Vector gap = moved(offset, edge, -least(most(dot(offset, edge) / dot(edge, edge), 0.0), 1.0));
            best = over || dot(gap, gap) < dot(best, best) ? gap : best;
            over = 0;
        }
    }
    return best;
}

static double face_value(const Body *body, int64_t index, const Search *search)
{
    if (!search->ray) {
        const Vector gap = from_face(body, index, search->from);
        return dot(gap, gap);
    }
    const Vector *face = body->faces[index], area = body->centroids[index].area;
    const double part = dot(minus(face[0], search->from), area) / dot(search->along, area);
    const Vector hit = moved(search->from, search->along, part);
    int within = part >= 0.0;
    for (int i = 0; i < 3; i++) { /* faces overlap a little, so that no ray slips between two */
        within = within && dot(cross(minus(face[(i + 1) % 3], face[i]), area), minus(hit, face[i])) <= 1e-9 * dot(area, area);
    }
    return within ? part : HUGE_VAL;
}

static double box_value(const Box *box, const Search *search)
{
    const Vector a = minus(box->low, search->from), b = minus(box->high, search->from), d = search->along;
    if (!search->ray) {
        const Vector gap = {most(most(a.x, -b.x), 0.0), most(most(a.y, -b.y), 0.0), most(most(a.z, -b.z), 0.0)};
        return dot(gap, gap);
    }
    const Vector p = {a.x / d.x, a.y / d.y, a.z / d.z}, q = {b.x / d.x, b.y / d.y, b.z / d.z};
    const double in = most(most(least(p.x, q.x), least(p.y, q.y)), most(least(p.z, q.z), 0.0));
    return in * (1.0 - 1e-9) <= least(least(most(p.x, q.x), most(p.y, q.y)), most(p.z, q.z)) ? in : HUGE_VAL;
}

static void descend(const Body *body, int64_t box, int64_t first, int64_t count, Search *search)
{
    if (count <= LEAF) {
        for (int64_t i = first; i < first + count; i++) {
            const double value = face_value(body, i, search);
            if (value < search->value) {
                search->value = value;
                search->face = i;
            }
        }
        return;
    }
    const double values[2] = {box_value(&body->boxes[2 * box], search), box_value(&body->boxes[2 * box + 1], search)};
    for (int turn = 0, half = values[1] < values[0]; turn < 2; turn++, half = !half) {
        if (values[half] < search->value) {
            descend(body, 2 * box + half, first + half * (count / 2), half ? count - count / 2 : count / 2, search);
        }
    }
}

/* The first face within `reach` times `along`, or -1. */
static int64_t struck(const Body *body, Vector from, Vector along, double reach)
{
    Search search = {from, moved(along, (Vector){1.0, 1.0, 1.0}, 1e-100), 1, reach, -1}; /* never 0 / 0 */
    descend(body, 1, 0, body->count, &search);
    return search.face;
}

/* The plane through the nearest point of the surface. Inside the body, where a ray first meets a face's back, the
 * height is negative. */
static Plane ground_at(const Body *body, Vector at)
{
    const Vector askew = {0.5377, 0.3188, 0.7806};
    Search search = {at, at, 0, HUGE_VAL, 0};
    descend(body, 1, 0, body->count, &search);
    const Vector gap = from_face(body, search.face, at);
    if (length(gap) < 1e-10 * body->radius) {
        return (Plane){unit(body->centroids[search.face].area), 0.0};
    }
    const int64_t face = struck(body, at, askew, HUGE_VAL);
    const double height = length(gap) * (face >= 0 && dot(body->centroids[face].area, askew) > 0.0 ? -1.0 : 1.0);
    return (Plane){times(gap, 1.0 / height), height};
}

/* The cell of an octree that holds a point, or NULL outside it. What it holds depends on its place alone. */
static const Cell *cell_at(Body *body, Vector at, Vector *offset)
{
    double half = ROOT_CELL * body->radius;
    Vector centre = {0.0, 0.0, 0.0};
    Cell *cell = body->cells;
    if (!(length(at) < half)) {
        return NULL;
    }
    if (body->used_cells == 0 || body->used_cells + 64 > body->most_cells) {
        memset(cell, 0, sizeof *cell);
        body->used_cells = 1;
    }
    while (!cell->whole) {
        const int east = at.x > centre.x, north = at.y > centre.y, above = at.z > centre.z;
        int32_t *child = &cell->children[east + 2 * north + 4 * above];
        half *= 0.5;
        centre = moved(centre, (Vector){2 * east - 1, 2 * north - 1, 2 * above - 1}, half);
        if (*child == 0) {
            Cell made = {.ground = ground_at(body, centre)};
            const double clear = most(fabs(made.ground.height) - 1.74 * half, 0.0);
            made.whole = half * half < CELL_ERROR * clear * most(clear, body->radius) || half < LEAST_CELL * body->radius;
            made.field = made.whole ? field_at(body, centre) : made.field;
            *child = (int32_t)body->used_cells++;
            body->cells[*child] = made;
        }
        cell = &body->cells[*child];
    }
    *offset = minus(at, centre);
    return cell;
}

void exact_pulls(Body *body, int64_t count, const Vector *points, Vector *pulls)
{
    for (int64_t i = 0; i < count; i++) {
        pulls[i] = field_at(body, points[i]).pull;
    }
}

void quick_pulls(Body *body, int64_t count, const Vector *points, Vector *pulls)
{
    for (int64_t i = 0; i < count; i++) {
        Vector d;
        const Cell *cell = cell_at(body, points[i], &d);
        const Vector *slope = cell ? cell->field.slope : NULL;
        pulls[i] = cell ? moved(moved(moved(cell->field.pull, slope[0], d.x), slope[1], d.y), slope[2], d.z)
                        : field_at(body, points[i]).pull;
    }
}

void grounds(Body *body, int64_t count, const Vector *points, Plane *planes)
{
    for (int64_t i = 0; i < count; i++) {
        planes[i] = ground_at(body, points[i]);
    }
}

/* A plane that a straight move crosses if it meets the surface, and then just there. */
static Plane ground_ahead(Body *body, Vector at, Vector move)
{
    Vector offset;
    const Cell *cell = cell_at(body, at, &offset);
    if (cell && cell->ground.height - length(offset) > most(2.0 * length(move), LOW * body->radius)) {
        return (Plane){cell->ground.up, cell->ground.height + dot(cell->ground.up, offset)};
    }
    const Plane nearest = ground_at(body, at);
    if (nearest.height <= 0.0) { /* it is in the body, and any move leads deeper */
        return (Plane){dot(move, move) > 0.0 ? times(unit(move), -1.0) : nearest.up, nearest.height};
    }
    const int64_t face = struck(body, at, move, 1.5); /* the move may speed up */
    if (face >= 0) {
        const Vector up = unit(body->centroids[face].area);
        return (Plane){up, dot(up, minus(at, body->faces[face][0]))};
    }
    const double sink = -dot(nearest.up, move);
    if (1.5 * sink > nearest.height) { /* it passes over an edge, so the plane is turned about that */
        const Vector up = unit(moved(nearest.up, move, sink / dot(move, move)));
        return (Plane){up, nearest.height * dot(up, nearest.up)};
    }
    return nearest;
}

void grounds_ahead(Body *body, int64_t count, const Vector *points, const Vector *moves, Plane *planes)
{
    for (int64_t i = 0; i < count; i++) {
        planes[i] = ground_ahead(body, points[i], moves[i]);
    }
}
