/* Standard normal values as a function of a flight's seed and a counter, in loops that the compiler vectorises. */
#include <math.h>
#include <stdint.h>

enum { MOST_FLIGHTS = 64 };

/* The finaliser of MurmurHash3. */
static inline uint32_t mixed(uint32_t x) {
    x = (x ^ x >> 16) * 0x85EBCA6Bu;
    x = (x ^ x >> 13) * 0xC2B2AE35u;
    return x ^ x >> 16;
}

/* Box and Muller's transform. The logarithm is of a mantissa in [1, 2), and the sine of an angle within ±π/2. */
static inline float normal(uint32_t for_radius, uint32_t for_angle) {
    union { float number; int32_t bits; } uniform = {(float)(int32_t)(for_radius >> 1) + 0.5f};
    const float exponent = (uniform.bits >> 23) - 127 - 31;
    uniform.bits = (uniform.bits & 0x7FFFFF) | 0x3F800000;
    const float z = (uniform.number - 1) / (uniform.number + 1), w = z * z;
    const float logarithm = 0.69314718f * exponent + z * (2 + w * (2.0f / 3 + w * (2.0f / 5 + w * (2.0f / 7 + w * (2.0f / 9)))));
    const float angle = (float)(int32_t)for_angle * (1.57079633f / 2147483648.0f), a = angle * angle;
    return sqrtf(fabsf(2 * logarithm)) * angle * (1 - a * (1.0f / 6 - a * (1.0f / 120 - a * (1.0f / 5040 - a / 362880))));
}

/* Values `first` to `first + count`, one a row, of the flights whose seeds follow one another from `seed`. */
void normals(uint64_t seed, uint32_t first, int count, int flights, double *values) {
    uint32_t radius_key[MOST_FLIGHTS], angle_key[MOST_FLIGHTS];
    for (int f = 0; f < flights; f++) {
        radius_key[f] = mixed((uint32_t)(seed + f) ^ mixed((uint32_t)((seed + f) >> 32) + 1));
        angle_key[f] = mixed(radius_key[f] + 0x9E3779B9u);
    }
    for (int row = 0; row < count; row++, values += flights) {
        const uint32_t counter = mixed(first + row);
        for (int f = 0; f < flights; f++) values[f] = normal(mixed(radius_key[f] ^ counter), mixed(angle_key[f] + counter));
    }
}
