/* Carry an adjoint back along one flight, each step spanning three nodes.
 *
 * With x' = F(x, y) and the closed loop's Jacobian A, the adjoint row obeys l' = -l A, and a change of the
 * network's outputs y changes the result by the integral of l B dy, where B = dF/dy. A throttle that holds the flight
 * on its switch makes A stiff, so the rule is Hermite-Simpson: of fourth order, and stable at any step length.
 */
#include <math.h>
#include <string.h>

enum { MOST = 7 };

typedef double Row __attribute__((vector_size(64))); /* padded with zeros */

typedef struct {
    Row a[MOST], b[MOST]; /* times the step's length */
} Node;

static void read_node(Node *node, int states, int outputs, int nodes, const double *matrices, int at, double span) {
    const double *b = matrices + states * states * nodes;
    for (int i = 0; i < states; i++) {
        for (int j = 0; j < states; j++) node->a[i][j] = span * matrices[(i * states + j) * nodes + at];
        for (int j = 0; j < outputs; j++) node->b[i][j] = span * b[(i * outputs + j) * nodes + at];
    }
}

/* A macro, because not every target can pass so wide a vector to a function. */
#define TIMES(row, m)                                                                                                  \
    ((row)[0] * (m)[0] + (row)[1] * (m)[1] + (row)[2] * (m)[2] + (row)[3] * (m)[3] + (row)[4] * (m)[4] +               \
     (row)[5] * (m)[5] + (row)[6] * (m)[6])

/* Gauss-Jordan elimination with row pivoting, which destroys m. */
static void invert(Row *m, Row *inverse) {
    memset(inverse, 0, MOST * sizeof(Row));
    for (int i = 0; i < MOST; i++) inverse[i][i] = 1;
    for (int k = 0; k < MOST; k++) {
        int pivot = k;
        for (int i = k + 1; i < MOST; i++) pivot = fabs(m[i][k]) > fabs(m[pivot][k]) ? i : pivot;
        const double scale = 1 / m[pivot][k];
        const Row row = m[pivot] * scale, inverse_row = inverse[pivot] * scale;
        m[pivot] = m[k];
        inverse[pivot] = inverse[k];
        for (int i = 0; i < MOST; i++) {
            inverse[i] -= m[i][k] * inverse_row;
            m[i] -= m[i][k] * row;
        }
        m[k] = row;
        inverse[k] = inverse_row;
    }
}

/* matrices: A then B, one entry a row and one node a column. Odd nodes lie midway in time.
 * adjoints (rows, states): at arrival. pulls (rows, nodes, outputs): zeroed; receives l B dt. */
void sweep(int states, int outputs, int nodes, int rows, const double *matrices, const double *times,
           const double *adjoints, double *pulls) {
    Node node[3], *const late = &node[0], *const middle = &node[1], *const early = &node[2];
    Row adjoint[rows], implicit[MOST], inverse[MOST];
    memset(node, 0, sizeof node);
    memset(adjoint, 0, sizeof adjoint);
    for (int r = 0; r < rows; r++) memcpy(&adjoint[r], adjoints + r * states, states * sizeof(double));
    for (int at = nodes - 1; at > 0; at -= 2) {
        const double span = times[at] - times[at - 2];
        for (int k = 0; k < 3; k++) read_node(&node[k], states, outputs, nodes, matrices, at - k, span);
        for (int i = 0; i < MOST; i++) {
            implicit[i] = (TIMES(early->a[i], middle->a) - 2 * early->a[i] - 4 * middle->a[i]) * (1.0 / 12);
            implicit[i][i] += 1;
        }
        invert(implicit, inverse);
        for (int r = 0; r < rows; r++) {
            const Row from = adjoint[r], slope = TIMES(from, late->a), known_middle = 0.5 * from + 0.125 * slope;
            const Row known = from + (slope + 4 * TIMES(known_middle, middle->a)) * (1.0 / 6);
            const Row to = TIMES(known, inverse), between = known_middle + 0.5 * to - 0.125 * TIMES(to, early->a);
            const Row pull[3] = {TIMES(from, late->b), 4 * TIMES(between, middle->b), TIMES(to, early->b)};
            for (int k = 0; k < 3; k++)
                for (int j = 0; j < outputs; j++) pulls[(r * nodes + at - k) * outputs + j] += pull[k][j] * (1.0 / 6);
            adjoint[r] = to;
        }
    }
}
