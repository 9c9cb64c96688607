/* Carry an adjoint back along one flight with RK4, each step spanning three nodes.
 *
 * With x' = F(x, y) and the closed loop's Jacobian A, the adjoint row obeys l' = -l A, and a change of the
 * network's outputs y changes the result by the integral of l B dy, where B = dF/dy.
 */
#include <string.h>

enum { MOST = 7 };

typedef struct {
    double a[MOST][8], b[MOST][8]; /* padded with zeros, so that rows are whole vectors */
} Node;

static void read_node(Node *node, int states, int outputs, int nodes, const double *matrices, int at, double span) {
    const double *b = matrices + states * states * nodes;
    for (int i = 0; i < states; i++) {
        for (int j = 0; j < states; j++) node->a[i][j] = span * matrices[(i * states + j) * nodes + at];
        for (int j = 0; j < outputs; j++) node->b[i][j] = span * b[(i * outputs + j) * nodes + at];
    }
}

static void row_times(const double *row, const double (*matrix)[8], double *result) {
    double sum[8] = {0};
    for (int i = 0; i < MOST; i++)
        for (int j = 0; j < 8; j++) sum[j] += row[i] * matrix[i][j];
    memcpy(result, sum, sizeof sum);
}

/* matrices: A then B, one entry a row and one node a column. Odd nodes lie midway in time.
 * adjoints (rows, states): at arrival. pulls (rows, nodes, outputs): zeroed; receives l B dt. */
void sweep(int states, int outputs, int nodes, int rows, const double *matrices, const double *times,
           const double *adjoints, double *pulls) {
    static const int back[4] = {0, 1, 1, 2};
    static const double weight[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}, advance[4] = {0.5, 0.5, 1.0, 0.0};
    Node node[3];
    double adjoint[rows][8];
    memset(node, 0, sizeof node);
    memset(adjoint, 0, sizeof adjoint);
    for (int r = 0; r < rows; r++) memcpy(adjoint[r], adjoints + r * states, states * sizeof(double));
    for (int at = nodes - 1; at > 0; at -= 2) {
        const double span = times[at] - times[at - 2];
        for (int k = 0; k < 3; k++) read_node(&node[k], states, outputs, nodes, matrices, at - k, span);
        for (int r = 0; r < rows; r++) {
            double start[8], stage[8], change[8], pull[8];
            memcpy(start, adjoint[r], sizeof start);
            memcpy(stage, start, sizeof stage);
            for (int k = 0; k < 4; k++) {
                row_times(stage, node[back[k]].a, change);
                row_times(stage, node[back[k]].b, pull);
                for (int j = 0; j < outputs; j++) pulls[(r * nodes + at - back[k]) * outputs + j] += weight[k] * pull[j];
                for (int j = 0; j < 8; j++) {
                    adjoint[r][j] += weight[k] * change[j];
                    stage[j] = start[j] + advance[k] * change[j];
                }
            }
        }
    }
}
