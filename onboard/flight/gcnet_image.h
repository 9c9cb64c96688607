/* Proving an image: its checksum, its sizes and its known answers. */
#ifndef GCNET_IMAGE_H
#define GCNET_IMAGE_H

#include "gcnet_calls.h"
#include "gcnet_network.h"

/* The widest layer that guidance can run, a multiple of 16. Each unit costs 8 bytes of stack. */
#ifndef GCNET_MAX_WIDTH
#define GCNET_MAX_WIDTH 128
#endif

/* The part for gcnet_fallback.h. */
#define GCNET_LAW_DEFAULTS 0u /* a bit for each status whose default response is GCNET_FALL_BACK_IF_WEAK */
#define GCNET_LAW_WEAKNESS 1u /* float: the share of their effect that the actuators must lack for that */
#define GCNET_LAW_BOUNDS 2u

#define GCNET_CRC_START 0xFFFFFFFFu
#define GCNET_CRC_INTACT 0xDEBB20E3u /* what remains after any words followed by their own CRC-32 */

/* Advances the CRC-32 of IEEE 802.3, which changes with any one flipped bit and any burst of up to 32. */
GCNET_FUNCTION uint32_t gcnet_crc(uint32_t running, const gcnet_raw *words, uint32_t count)
{
    static const uint32_t nibble[16] = {0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu, 0x76DC4190u, 0x6B6B51F4u,
                                        0x4DB26158u, 0x5005713Cu, 0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu,
                                        0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu};
    const volatile gcnet_raw *memory = words; /* the compiler must look, not remember */
    uint32_t crc = running;
    for (uint32_t i = 0u; i < count; i++) {
        crc ^= memory[i];
        for (uint32_t k = 0u; k < 8u; k++) {
            crc = (crc >> 4) ^ nibble[crc & 15u];
        }
    }
    return crc;
}

GCNET_FUNCTION uint32_t gcnet_ellipsoid_words(const uint32_t *image)
{
    return (image[GCNET_AT_INPUTS] * (image[GCNET_AT_INPUTS] + 3u)) / 2u;
}

GCNET_FUNCTION uint32_t gcnet_answer_words(const uint32_t *image)
{
    return (2u * image[GCNET_AT_INPUTS]) + image[GCNET_AT_OUTPUTS];
}

/* Whether any parts follow each other between the header and the scaling, which lies inside the image. */
GCNET_FUNCTION int gcnet_check_parts(const uint32_t *image)
{
    const uint32_t starts = GCNET_AT_LAYER_TABLE + image[GCNET_AT_LAYERS];
    const uint32_t first = starts + GCNET_PARTS + 1u;
    const uint32_t end = image[GCNET_AT_SCALING];
    int sound = (first <= end) && (image[starts] == first) && (image[first - 1u] == end);
    for (uint32_t i = 0u; sound && (i < GCNET_PARTS); i++) {
        sound = image[starts + i] <= image[starts + i + 1u];
    }
    return sound || (end == starts);
}

/* Whether the sections follow each other inside the image, each as long as the header's counts make it. */
GCNET_FUNCTION int gcnet_check_sections(const uint32_t *image, uint32_t words)
{
    static const uint32_t bounds[][3] = {/* a place, its least value and its greatest */
                                        {GCNET_AT_INPUTS, 1u, 33u},
                                        {GCNET_AT_OUTPUTS, 1u, 8u},
                                        {GCNET_AT_LAYERS, 1u, GCNET_MAX_LAYERS},
                                        {GCNET_AT_ELLIPSOIDS, 0u, 255u},
                                        {GCNET_AT_ANSWERS, 1u, 255u},
                                        {GCNET_AT_KNOTS, 0u, 255u},
                                        {GCNET_AT_TRACKED, 0u, 32u},
                                        {GCNET_AT_CONSTANTS, 0u, 200u},
                                        {GCNET_AT_OPERATIONS, 0u, 4096u},
                                        {GCNET_AT_EFFORTS, 0u, 8u},
                                        {GCNET_AT_RULE, GCNET_NEVER, GCNET_ON_ORBIT},
                                        {GCNET_AT_THRUSTER, 0u, GCNET_STEERED}};
    const uint32_t inputs = image[GCNET_AT_INPUTS];
    const uint32_t tracked = image[GCNET_AT_TRACKED];
    int sound = (image[GCNET_AT_WORDS] == words) && (image[GCNET_AT_WEIGHTS] < words);
    for (uint32_t i = 0u; i < (sizeof(bounds) / sizeof(bounds[0])); i++) {
        sound = sound && (image[bounds[i][0]] >= bounds[i][1]) && (image[bounds[i][0]] <= bounds[i][2]);
    }
    for (uint32_t place = GCNET_AT_SCALING; place < GCNET_AT_WEIGHTS; place++) {
        sound = sound && (image[place] <= image[place + 1u]);
    }
    sound = sound && gcnet_check_parts(image) &&
            (image[GCNET_AT_FEATURES] == (image[GCNET_AT_SCALING] + (4u * inputs))) &&
            (image[GCNET_AT_PREDICTOR] == (image[GCNET_AT_IDLE] + (2u * image[GCNET_AT_OUTPUTS]))) &&
            ((image[GCNET_AT_TRACK] % 8u) == 0u) && (tracked < inputs) &&
            ((tracked == 0u) || (image[GCNET_AT_KNOTS] >= 2u)) &&
            (image[GCNET_AT_ENVELOPE] == (image[GCNET_AT_TRACK] + (4u * image[GCNET_AT_KNOTS] * (1u + tracked)))) &&
            (image[GCNET_AT_KNOWN] ==
             (image[GCNET_AT_ENVELOPE] + (image[GCNET_AT_ELLIPSOIDS] * gcnet_ellipsoid_words(image)))) &&
            ((image[GCNET_AT_WEIGHTS] - image[GCNET_AT_KNOWN]) >=
             (image[GCNET_AT_ANSWERS] * gcnet_answer_words(image)));
    if (image[GCNET_AT_CONSTANTS] > 0u) {
        sound = sound && ((image[GCNET_AT_TRACK] - image[GCNET_AT_PREDICTOR]) >=
                          ((GCNET_ROW_WORDS * inputs) + image[GCNET_AT_EFFORTS] + image[GCNET_AT_CONSTANTS] +
                           image[GCNET_AT_OPERATIONS]));
    }
    if (image[GCNET_AT_THRUSTER] == GCNET_POINT_MASS) {
        sound = sound && (inputs >= 6u) && (image[GCNET_AT_OUTPUTS] >= 3u) && (image[GCNET_AT_OUTPUTS] <= 4u);
    } else {
        sound = sound && (image[GCNET_AT_RULE] != GCNET_BY_STATE) && ((image[GCNET_AT_REACH] == 0u) || (inputs >= 3u));
    }
    sound = sound && (gcnet_has_orbit(image) || ((gcnet_part_words(image, GCNET_PART_ORBIT) == 0u) &&
                                                 (image[GCNET_AT_RULE] != GCNET_ON_ORBIT)));
    return sound && (gcnet_sum(image, image[GCNET_AT_TRACK]) == 0u);
}

/* How many values the first layer is given, or zero if a feature block is unsound. */
GCNET_APART uint32_t gcnet_count_features(const uint32_t *image)
{
    const uint32_t end = image[GCNET_AT_HEAD];
    uint32_t count = image[GCNET_AT_INPUTS];
    uint32_t at = image[GCNET_AT_FEATURES];
    int sound = 1;
    while (sound && (at < end)) {
        const uint32_t kind = gcnet_byte(image[at], 0u);
        const uint32_t first = gcnet_byte(image[at], 1u);
        const uint32_t words = gcnet_block_words(image[at]);
        const int derives = (kind == GCNET_DERIVED) &&
                            gcnet_is_program(gcnet_part(image, GCNET_PART_DERIVED),
                                             gcnet_part_words(image, GCNET_PART_DERIVED), image[GCNET_AT_INPUTS], first);
        const int steers = (kind == GCNET_ELEMENTS) && (first == GCNET_ORBIT_FEATURES) && gcnet_has_orbit(image);
        sound = (derives || steers || ((kind >= GCNET_ZOOM) && (kind <= GCNET_PREVIOUS))) &&
                (words <= (end - at)) && (count < 0x10000u) &&
                ((kind != GCNET_LEAD) || (first == gcnet_byte(image[at], 2u))) &&
                ((kind != GCNET_PREVIOUS) || (first <= image[GCNET_AT_OUTPUTS]));
        for (uint32_t i = 3u; sound && (i < words); i++) {
            sound = image[at + i] < image[GCNET_AT_INPUTS];
        }
        count += (kind >= GCNET_PREVIOUS) ? first : (words - 2u);
        count += (sound && (kind == GCNET_ZOOM) && (image[at + 2u] != 0u)) ? 1u : 0u;
        at += words;
    }
    return sound ? count : 0u;
}

/* How many outputs the head takes, or zero if it is unsound or gives another number of commands. */
GCNET_FUNCTION uint32_t gcnet_count_outputs(const uint32_t *image)
{
    uint32_t taken = 0u;
    uint32_t given = 0u;
    uint32_t at = image[GCNET_AT_HEAD];
    int sound = 1;
    while (sound && (at < image[GCNET_AT_IDLE])) {
        const uint32_t kind = gcnet_byte(image[at], 0u);
        if ((kind == GCNET_DIRECTION) || (kind == GCNET_CONE)) {
            sound = (given == 0u) && ((kind == GCNET_DIRECTION) || (image[GCNET_AT_INPUTS] >= 3u));
            taken += 3u;
            given += 3u;
        } else if ((kind == GCNET_PRIMER) && gcnet_has_orbit(image)) {
            sound = given == 0u;
            taken += gcnet_primer_takes(gcnet_part(image, GCNET_PART_ORBIT));
            given += 4u;
        } else if (kind == GCNET_BALL) {
            const uint32_t gives = gcnet_byte(image[at], 1u);
            sound = gives <= 3u;
            taken += gives + 1u;
            given += gives;
        } else if ((kind == GCNET_INTERVAL) || (kind == GCNET_TRIM) || (kind == GCNET_RATE)) {
            taken += (kind != GCNET_RATE) ? 1u : 0u;
            given += (kind == GCNET_INTERVAL) ? 1u : 0u;
            sound = given > 0u;
        } else {
            sound = (given >= 3u) && ((kind == GCNET_SLEW) || (kind == GCNET_FADE));
        }
        at += gcnet_block_words(image[at]);
    }
    return (sound && (at == image[GCNET_AT_IDLE]) && (given == image[GCNET_AT_OUTPUTS])) ? taken : 0u;
}

/* Whether `words` words are an observer that shows fewer than its rows, of which this build has room for `most`. */
GCNET_APART int gcnet_check_observer(const uint32_t *image, const uint32_t *observer, uint32_t words, uint32_t most)
{
    int status = GCNET_MALFORMED;
    if (words > GCNET_OBSERVER_SCALES) {
        const uint32_t rows = observer[GCNET_OBSERVER_ROWS];
        const uint32_t first = GCNET_OBSERVER_SCALES + observer[GCNET_OBSERVER_SHOWN];
        const uint32_t inputs = image[GCNET_AT_INPUTS] + image[GCNET_AT_OUTPUTS] + rows;
        if ((rows > most) || (observer[GCNET_OBSERVER_DELAY] > GCNET_MAX_DELAY)) {
            status = GCNET_TOO_LARGE;
        } else if ((observer[GCNET_OBSERVER_SHOWN] < rows) && (first < words)) {
            status = gcnet_is_program(&observer[first], words - first, inputs, rows) ? GCNET_OK : GCNET_MALFORMED;
        } else {
            /* malformed */
        }
    }
    return status;
}

/* Checks any memory and monitors, and adds what the first layer is given of the memory to `features`. */
GCNET_FUNCTION int gcnet_check_observers(const uint32_t *image, uint32_t *features)
{
    const uint32_t *const memory = gcnet_part(image, GCNET_PART_MEMORY);
    const uint32_t *const monitors = gcnet_part(image, GCNET_PART_MONITORS);
    int status = GCNET_OK;
    if (memory != NULL) {
        status = gcnet_check_observer(image, memory, gcnet_part_words(image, GCNET_PART_MEMORY), GCNET_MAX_ROWS);
        *features += (status == GCNET_OK) ? memory[GCNET_OBSERVER_SHOWN] : 0u;
    }
    if ((status == GCNET_OK) && (monitors != NULL)) {
        const uint32_t words = gcnet_part_words(image, GCNET_PART_MONITORS) - 1u;
        status = gcnet_check_observer(image, &monitors[1], words, GCNET_MAX_WATCHED);
        status = ((status == GCNET_OK) && (monitors[1u + GCNET_OBSERVER_ROWS] < 3u)) ? GCNET_MALFORMED : status;
    }
    return status;
}

GCNET_FUNCTION int gcnet_check_law_and_attitude(const uint32_t *image)
{
    const uint32_t words = gcnet_part_words(image, GCNET_PART_FALLBACK);
    const uint32_t outputs = image[GCNET_AT_OUTPUTS];
    const uint32_t first = GCNET_LAW_BOUNDS + (2u * outputs);
    const uint32_t turns = gcnet_part_words(image, GCNET_PART_ATTITUDE);
    int sound = (turns % GCNET_QUATERNION_WORDS) == 0u;
    for (uint32_t i = 0u; sound && (i < (4u * (turns / GCNET_QUATERNION_WORDS))); i++) {
        const uint32_t places = gcnet_part(image, GCNET_PART_ATTITUDE)[(i / 4u) * GCNET_QUATERNION_WORDS];
        sound = gcnet_byte(places, i % 4u) < image[GCNET_AT_INPUTS];
    }
    if (words > 0u) {
        sound = sound && (words > first) &&
                gcnet_is_program(&gcnet_part(image, GCNET_PART_FALLBACK)[first], words - first,
                                 image[GCNET_AT_INPUTS] + outputs + 4u, outputs + 1u);
    }
    return sound;
}

/* Once this passes, no function reads outside the image or writes outside its buffers, whatever the other words. */
GCNET_FUNCTION int gcnet_check_sizes(const uint32_t *image, uint32_t words)
{
    uint32_t inputs = gcnet_check_sections(image, words) ? gcnet_count_features(image) : 0u;
    uint32_t end = image[GCNET_AT_WEIGHTS];
    int status = (inputs > 0u) ? gcnet_check_observers(image, &inputs) : GCNET_MALFORMED;
    for (uint32_t part = 0u; (status == GCNET_OK) && (part < GCNET_PARTS); part++) {
        status = (gcnet_stored_words(image, part) == gcnet_part_words(image, part)) ? GCNET_OK : GCNET_OTHER_FORMAT;
    }
    if ((status == GCNET_OK) && ((inputs > (uint32_t)GCNET_MAX_WIDTH) || (image[GCNET_AT_INPUTS] > GCNET_MAX_STATES) ||
                                 (image[GCNET_AT_OUTPUTS] > GCNET_MAX_COMMANDS) ||
                                 (image[GCNET_AT_EFFORTS] > GCNET_MAX_COMMANDS) ||
                                 (image[GCNET_AT_CONSTANTS] > (GCNET_REGISTERS - 56u)))) {
        status = GCNET_TOO_LARGE;
    }
    if ((status == GCNET_OK) && ((image[GCNET_AT_NEEDS] & ~((uint32_t)GCNET_ACTIVATIONS | 9u)) != 0u)) {
        status = GCNET_OTHER_FORMAT;
    }
    for (uint32_t i = 0u; (status == GCNET_OK) && (i < image[GCNET_AT_LAYERS]); i++) {
        const uint32_t outputs = image[GCNET_AT_LAYER_TABLE + i] & 0xFFFFu;
        if ((outputs == 0u) || ((image[GCNET_AT_LAYER_TABLE + i] >> 16) > GCNET_LAST_ACTIVATION) || (end > words)) {
            status = GCNET_MALFORMED;
        } else if (outputs > (uint32_t)GCNET_MAX_WIDTH) {
            status = GCNET_TOO_LARGE;
        } else {
            end += (inputs + 1u) * outputs;
            inputs = outputs;
        }
    }
    if ((status == GCNET_OK) && (((end + 1u) != words) || (gcnet_count_outputs(image) != inputs) ||
                                 !gcnet_check_law_and_attitude(image))) {
        status = GCNET_MALFORMED;
    }
    return status;
}

/* Evaluates the image's known states and compares every bit of the commands. This proves the compiler, its flags
 * and the floating-point unit. The image's sizes must have been checked. */
GCNET_APART int gcnet_self_test(const uint32_t *image)
{
    const uint32_t states = image[GCNET_AT_INPUTS];
    const uint32_t *answer = &image[image[GCNET_AT_KNOWN]];
    float command[GCNET_MAX_COMMANDS];
    float rows[GCNET_MAX_ROWS];
    int status = GCNET_OK;
    gcnet_clear_rows(command, GCNET_MAX_COMMANDS);
    gcnet_clear_rows(rows, GCNET_MAX_ROWS);
    for (uint32_t k = 0u; k < image[GCNET_AT_ANSWERS]; k++) {
        double state[GCNET_MAX_STATES];
        float work[GCNET_WORK(GCNET_MAX_WIDTH)];
        for (uint32_t i = 0u; i < states; i++) {
            state[i] = gcnet_double(&answer[2u * i]);
        }
        (void)gcnet_recollect(image, state, command, rows, work); /* as with no latency */
        (void)gcnet_evaluate(image, state, command, rows, command, work, (uint32_t)GCNET_MAX_WIDTH);
        for (uint32_t i = 0u; i < image[GCNET_AT_OUTPUTS]; i++) {
            if (gcnet_bits(command[i]) != answer[(2u * states) + i]) {
                status = GCNET_SELF_TEST_FAILED;
            }
        }
        answer = &answer[gcnet_answer_words(image)];
    }
    return status;
}

/* The checks that read only the vital words. */
GCNET_APART int gcnet_check_header(const uint32_t *image, uint32_t words)
{
    int status;
    if ((words <= GCNET_HEADER_WORDS) || (image[GCNET_AT_MAGIC] != GCNET_MAGIC)) {
        status = GCNET_MALFORMED;
    } else if ((image[GCNET_AT_FORMAT] < GCNET_OLDEST_FORMAT) || (image[GCNET_AT_FORMAT] > GCNET_FORMAT)) {
        status = GCNET_OTHER_FORMAT;
    } else {
        status = gcnet_check_sizes(image, words);
    }
    return status;
}

/* Every check, on `words` words that may hold anything. */
GCNET_FUNCTION int gcnet_check_image(const uint32_t *image, uint32_t words)
{
    const int corrupt = (words > GCNET_HEADER_WORDS) && (gcnet_crc(GCNET_CRC_START, image, words) != GCNET_CRC_INTACT);
    const int status = corrupt ? GCNET_CORRUPT : gcnet_check_header(image, words);
    return (status == GCNET_OK) ? gcnet_self_test(image) : status;
}

#endif
