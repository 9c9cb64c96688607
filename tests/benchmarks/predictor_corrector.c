/* A numerical predictor-corrector for `aerocapture`, after Lu, Cerimele, Tigges and Matz (2015).
 *
 * After its entry it holds a bank that lifts, until a later one that presses down would just reach the apoapsis. From then on it solves
 * for the constant bank that does. Each prediction flies the design model with the roll at its limit, and with drag and
 * lift scaled by what the accelerometers have shown. It reverses when that leaves far less error of the inclination. */
#include <math.h>

#define MU 4.282829e13f
#define RADIUS 3393940.0f
#define PARKING (RADIUS + 500e3f)
#define PI 3.14159265f
#define ROLL (PI / 12.0f)

typedef struct {
    float entry_bank, entry_drag, first_bank, planned_bank, widest_bank, reversal_ratio, least_tilt, filter_time, aim, step, last_drag;
} settings;

typedef struct {
    float drag, lift; /* over their design values, less 1 */
    float cosine, side, wanted, solving, predictions;
} memory;

typedef struct {
    float miss, tilt; /* of the apoapsis, positive if it is too high, and of the inclination */
} outcome;

static const float log_density[28] = {LOG_DENSITIES};

static float dot(const float *a, const float *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static void cross(const float *a, const float *b, float *c)
{
    for (int i = 0; i < 3; i++) c[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

static float clip(float x, float low, float high) { return x > high ? high : x > low ? x : low; }

static float wrapped(float angle) { return angle - 2.0f * PI * floorf(angle / (2.0f * PI) + 0.5f); }

static float altitude(const float *r) { return sqrtf(dot(r, r)) - RADIUS + 17160.0f * r[2] * r[2] / dot(r, r); }

static float design_drag(const float *x, float *air)
{
    const float place = clip(altitude(x) / 5e3f, 0.0f, 26.999f), *row = &log_density[(int)place];
    air[0] = x[3] + 7.088218e-5f * x[1], air[1] = x[4] - 7.088218e-5f * x[0], air[2] = x[5];
    return 0.5f * 14.7f * 1.22f / 1089.0f * dot(air, air) * expf(row[0] + (place - (float)(int)place) * (row[1] - row[0]));
}

static void rates(const memory *m, const float *x, float cosine, float sine, float *slope)
{
    float air[3], right[3], up[3];
    const float drag = design_drag(x, air) * (1.0f + m->drag), lift = drag * 0.404f / 1.22f * (1.0f + m->lift);
    const float slow = 1.0f / sqrtf(dot(air, air)), near = 1.0f / dot(x, x), pull = MU * near * sqrtf(near);
    const float oblate = 1.5f * 1.958616e-3f * RADIUS * RADIUS * near, level = 1.0f + oblate * (1.0f - 5.0f * x[2] * x[2] * near);
    cross(air, x, right), cross(right, air, up);
    const float aside = lift / sqrtf(dot(right, right));
    for (int i = 0; i < 3; i++) {
        slope[i] = x[3 + i];
        slope[3 + i] = aside * (cosine * slow * up[i] + sine * right[i]) - drag * slow * air[i] - pull * level * x[i];
    }
    slope[5] -= 2.0f * pull * oblate * x[2];
}

static outcome orbit(const settings *s, const float *x)
{
    float h[3];
    cross(x, &x[3], h);
    const float wide = dot(h, h) / MU, e2 = 1.0f + wide * (dot(&x[3], &x[3]) / MU - 2.0f / sqrtf(dot(x, x)));
    const outcome found = {1.0f - (PARKING + s->aim) * (1.0f - sqrtf(e2 > 0.0f ? e2 : 0.0f)) / wide,
                           acosf(h[2] / sqrtf(dot(h, h))) - 50.0f * PI / 180.0f};
    return found;
}

/* Classical Runge-Kutta, in shorter steps while it rolls and in longer ones in thin air. */
static outcome predict(const settings *s, memory *m, const float *sensed, float wanted)
{
    float x[6], bank = sensed[6], k[4][6], at[6], cosine = 0.0f, sine = 0.0f;
    for (int i = 0; i < 6; i++) x[i] = sensed[i];
    m->predictions += 1.0f;
    for (int steps = 0, rolling = 1; steps < 200; steps++) {
        const float left = wrapped(wanted - bank), height = altitude(x), climb = dot(x, &x[3]) / RADIUS;
        if (climb > 0.0f ? height > 130.9e3f : height < 20e3f || (steps % 4 == 3 && orbit(s, x).miss < -0.12f)) break;
        float span = s->step * (height > 80e3f && climb > 0.0f ? 4.0f : 1.0f);
        span = climb > 0.0f ? clip((131e3f - height) / climb, 0.1f, span) : span;
        if (rolling) {
            span = clip(fabsf(left) / ROLL, 0.01f, 4.0f);
            const float turn = clip(left, -ROLL * span, ROLL * span);
            rolling = fabsf(left) > 1e-3f;
            cosine = cosf(bank + 0.5f * turn), sine = sinf(bank + 0.5f * turn), bank += turn;
        }
        for (int stage = 0; stage < 4; stage++) {
            for (int i = 0; i < 6; i++) at[i] = stage ? x[i] + (stage < 3 ? 0.5f : 1.0f) * span * k[stage - 1][i] : x[i];
            rates(m, at, cosine, sine, k[stage]);
        }
        for (int i = 0; i < 6; i++) x[i] += span / 6.0f * (k[0][i] + 2.0f * (k[1][i] + k[2][i]) + k[3][i]);
    }
    return orbit(s, x);
}

static void correct(const settings *s, memory *m, const float *sensed)
{
    const float least = cosf(s->widest_bank), most = 0.97f;
    outcome now = predict(s, m, sensed, m->side * acosf(m->cosine));
    for (int i = 0; i < 3 && fabsf(now.miss) > (i ? 2e-3f : 2e-4f); i++) { /* by secants */
        const float tried = clip(m->cosine + (now.miss > 0.0f ? -1.0f : 1.0f) * (i ? 0.1f : 0.02f), least, most);
        if (tried == m->cosine) break;
        const outcome other = predict(s, m, sensed, m->side * acosf(tried));
        const float slope = (other.miss - now.miss) / (tried - m->cosine);
        const float change = slope > 1e-5f ? -now.miss / slope : 5.0f * (tried - m->cosine);
        m->cosine = clip(m->cosine + clip(change, -0.2f, 0.2f), least, most);
        now = predict(s, m, sensed, m->side * acosf(m->cosine));
    }
    if (fabsf(now.tilt) > s->least_tilt) {
        const outcome other = predict(s, m, sensed, -m->side * acosf(m->cosine));
        const float ratio = now.tilt * other.tilt > 0.0f ? 1.0f : s->reversal_ratio; /* neither side gets there */
        m->side *= fabsf(now.tilt) > ratio * fabsf(other.tilt) + s->least_tilt ? -1.0f : 1.0f;
    }
    m->wanted = m->side * acosf(m->cosine);
}

/* From the nine sensors to the bank's rate. The memory begins as zeros. */
float guide(const settings *s, memory *m, const float *sensed)
{
    float air[3];
    const float design = design_drag(sensed, air), drag = design * (1.0f + m->drag), climbs = dot(sensed, &sensed[3]);
    const float trust = drag * drag / (drag * drag + s->last_drag * s->last_drag);
    m->drag += trust / s->filter_time * (sensed[7] / design - 1.0f - m->drag);
    m->lift += drag > 5.0f ? 0.1f * (sensed[8] / sensed[7] * 1.22f / 0.404f - 1.0f - m->lift) : 0.0f;
    if (m->solving == 0.0f) {
        m->side = orbit(s, sensed).tilt > 0.0f ? 1.0f : -1.0f;
        m->wanted = drag < s->entry_drag ? s->entry_bank : s->first_bank, m->cosine = cosf(s->planned_bank);
        m->solving = drag > 1.0f && predict(s, m, sensed, m->side * s->planned_bank).miss > 0.0f;
    }
    if (m->solving != 0.0f && (drag > 0.05f || climbs < 0.0f)) correct(s, m, sensed);
    return clip(wrapped(m->wanted - sensed[6]), -ROLL, ROLL) * 0.999f;
}

void guide_all(const settings *s, memory *m, const float *sensed, float *rates, int flights)
{
    for (int i = 0; i < flights; i++) rates[i] = altitude(&sensed[9 * i]) < 100e3f || m[i].side == 0.0f ? guide(s, &m[i], &sensed[9 * i]) : 0.0f;
}
