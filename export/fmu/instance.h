/* One instance of the guidance, and all that FMI 2 and FMI 3 have in common. The FMU_ macros come before it.
 *
 * A variable's value reference is its place in `value`, where integers and Booleans are also held as doubles. Each
 * function that can refuse returns NULL, or the sentence to log. */
#include <stdlib.h>
#include <string.h>

#define FMU_SLACK 1.0e-6 /* of a period, for the rounding of the importer's times */

static const char fmu_types[] = FMU_TYPES; /* r, i or b for each variable */
static const double fmu_starts[] = FMU_STARTS;

typedef enum { FMU_INSTANTIATED, FMU_INITIALISING, FMU_STEPPING, FMU_TERMINATED } fmu_mode;

/* All that changes, besides guidance's own state. */
typedef struct {
    double value[sizeof fmu_types - 1u];
    double until_sample;
    double site[3]; /* the last that guidance accepted */
    uint32_t has_site;
    uint32_t mode;
} fmu_memory;

/* The caller's, for its log. */
typedef struct {
    void (*function)(void);
    void *environment;
} fmu_logger;

typedef struct {
    gcnet_guidance guidance;
    fmu_memory memory;
    fmu_logger logger;
    char name[256];
} fmu_instance;

/* A saved state. It holds no address, so its bytes can be restored in another process. It takes guidance's records as
 * they are, because gcnet_restore allows for time lost in a reset, and a rollback must be exact. */
typedef struct {
    char token[sizeof FMU_TOKEN];
    fmu_memory memory;
    gcnet_record record[2];
    gcnet_counters counters;
    uint64_t crc; /* so wide that no padding follows it */
} fmu_snapshot;

static const char *fmu_reset(fmu_instance *unit)
{
    memset(&unit->memory, 0, sizeof unit->memory);
    memcpy(unit->memory.value, fmu_starts, sizeof unit->memory.value);
    if (gcnet_start(&unit->guidance, FMU_WEIGHTS, FMU_WEIGHT_WORDS) != GCNET_OK) {
        return "Guidance failed its start-up check. Build the FMU without flags that change arithmetic.";
    }
    return NULL;
}

static const char *fmu_create(fmu_instance **created, const char *name, const char *token, fmu_logger logger)
{
    if ((token == NULL) || (strcmp(token, FMU_TOKEN) != 0)) {
        return "The model description is that of another export. Import the FMU again.";
    }
    fmu_instance *unit = (fmu_instance *)calloc(1u, sizeof *unit);
    const char *fault = (unit == NULL) ? "There is no memory for the instance." : fmu_reset(unit);
    if (fault == NULL) {
        strncpy(unit->name, (name == NULL) ? "" : name, sizeof unit->name - 1u);
        unit->logger = logger;
        *created = unit;
    } else {
        free(unit);
    }
    return fault;
}

static const char *fmu_change_mode(fmu_instance *unit, fmu_mode to)
{
    if (unit->memory.mode + 1u != (uint32_t)to) {
        return "The calls are out of order. Initialise once, then step, then terminate or reset.";
    }
    unit->memory.mode = (uint32_t)to;
    return NULL;
}

/* Checks every reference before anything is read or written. */
static const char *fmu_check(const unsigned *references, size_t count, const void *values, char type)
{
    if ((count > 0u) && ((references == NULL) || (values == NULL))) {
        return "An array of references or values is null.";
    }
    for (size_t i = 0u; i < count; i++) {
        if ((references[i] >= sizeof fmu_types - 1u) || (fmu_types[references[i]] != type)) {
            return "A value reference is not that of a variable of this type. See modelDescription.xml.";
        }
    }
    return NULL;
}

/* Until the first step, an importer may also set the outputs' start values. */
static const char *fmu_check_settable(const fmu_instance *unit, const unsigned *references, size_t count)
{
    for (size_t i = 0u; (unit != NULL) && (i < count); i++) {
        if (references[i] >= ((unit->memory.mode < FMU_STEPPING) ? FMU_AT_TIME : FMU_AT_COMMAND)) {
            return "Only inputs can be set.";
        }
    }
    return NULL;
}

static void fmu_divert(fmu_instance *unit)
{
#ifdef FMU_AT_DIVERT
    fmu_memory *memory = &unit->memory;
    const double *site = &memory->value[FMU_AT_SITE_X];
    if (memory->value[FMU_AT_DIVERT] == 0.0) {
        return;
    }
    const int in_force = (memory->has_site != 0u) && (memcmp(site, memory->site, sizeof memory->site) == 0);
    const int status = in_force ? GCNET_OK : gcnet_divert(&unit->guidance, site);
    memory->value[FMU_AT_DIVERT_STATUS] = status;
    if (status == GCNET_OK) {
        memcpy(memory->site, site, sizeof memory->site);
        memory->has_site = 1u;
    }
#else
    (void)unit;
#endif
}

static void fmu_sample(fmu_instance *unit)
{
    double *value = unit->memory.value;
    gcnet_output output;
    fmu_divert(unit);
    value[FMU_AT_STATUS] = gcnet_step(&unit->guidance, value, &output);
    for (unsigned i = 0u; i < FMU_AT_BURN - FMU_AT_COMMAND; i++) {
        value[FMU_AT_COMMAND + i] = (double)output.command[i];
    }
    value[FMU_AT_BURN] = (double)output.burn;
    value[FMU_AT_CUT_OFF] = output.cut_off;
    const uint32_t counters[] = FMU_COUNTERS(unit->guidance.counters);
    for (size_t i = 0u; i < sizeof counters / sizeof counters[0]; i++) {
        value[FMU_AT_STEPS + i] = (counters[i] < INT32_MAX) ? counters[i] : INT32_MAX;
    }
}

/* Runs guidance if a period begins with the step. One that began within it would get an old state. */
static const char *fmu_advance(fmu_instance *unit, double time, double step)
{
    fmu_memory *memory = &unit->memory;
    const double slack = FMU_SLACK * FMU_PERIOD;
    const int due = !(memory->until_sample > 0.0);
    if (memory->mode != FMU_STEPPING) {
        return "A step needs an instance that is initialised and not terminated.";
    }
    if (!(step > 0.0)) {
        return "The step is not positive. Use the period, " FMU_PERIOD_TEXT ".";
    }
    if (step > (due ? FMU_PERIOD : memory->until_sample) + slack) {
        return "A guidance period would begin within this step, without a fresh state. "
               "Step by " FMU_PERIOD_TEXT ", or by a whole fraction of that.";
    }
    if (due) {
        fmu_sample(unit);
        memory->until_sample = FMU_PERIOD;
    }
    memory->until_sample = (memory->until_sample - step > slack) ? memory->until_sample - step : 0.0;
    memory->value[FMU_AT_TIME] = time + step;
    return NULL;
}

static uint32_t fmu_crc(const fmu_snapshot *snapshot)
{
    uint32_t words[offsetof(fmu_snapshot, crc) / 4u];
    memcpy(words, snapshot, sizeof words);
    return gcnet_crc(GCNET_CRC_START, words, (uint32_t)(sizeof words / 4u));
}

static const char *fmu_save(fmu_instance *unit, void **state)
{
    if ((state == NULL) || ((*state == NULL) && ((*state = malloc(sizeof(fmu_snapshot))) == NULL))) {
        return "There is no room for the state.";
    }
    fmu_snapshot *snapshot = (fmu_snapshot *)memset(*state, 0, sizeof(fmu_snapshot));
    memcpy(snapshot->token, FMU_TOKEN, sizeof snapshot->token);
    snapshot->memory = unit->memory;
    memcpy(snapshot->record, unit->guidance.record, sizeof snapshot->record);
    snapshot->counters = unit->guidance.counters;
    snapshot->crc = fmu_crc(snapshot);
    return NULL;
}

static const char *fmu_restore(fmu_instance *unit, const void *state)
{
    const fmu_snapshot *snapshot = (const fmu_snapshot *)state;
    if (snapshot == NULL) {
        return "The state is null.";
    }
    memcpy(unit->guidance.record, snapshot->record, sizeof snapshot->record);
    unit->guidance.counters = snapshot->counters;
    unit->memory = snapshot->memory;
    return NULL;
}

static const char *fmu_forget(void **state)
{
    if (state != NULL) {
        free(*state);
        *state = NULL;
    }
    return NULL;
}

static const char *fmu_measure(size_t *size)
{
    if (size == NULL) {
        return "There is no room for the size.";
    }
    *size = sizeof(fmu_snapshot);
    return NULL;
}

static const char *fmu_serialise(const void *state, void *bytes, size_t size)
{
    if ((state == NULL) || (bytes == NULL) || (size < sizeof(fmu_snapshot))) {
        return "The state is null, or there is no room for its bytes.";
    }
    memcpy(bytes, state, sizeof(fmu_snapshot));
    return NULL;
}

static const char *fmu_deserialise(const void *bytes, size_t size, void **state)
{
    fmu_snapshot snapshot;
    if ((bytes == NULL) || (size != sizeof snapshot) || (memcmp(bytes, FMU_TOKEN, sizeof FMU_TOKEN) != 0)) {
        return "These bytes are not a state of this FMU. A state fits only the export that saved it.";
    }
    memcpy(&snapshot, bytes, sizeof snapshot);
    if (snapshot.crc != fmu_crc(&snapshot)) {
        return "The saved state is damaged.";
    }
    if ((state == NULL) || ((*state = malloc(sizeof snapshot)) == NULL)) {
        return "There is no room for the state.";
    }
    memcpy(*state, &snapshot, sizeof snapshot);
    return NULL;
}

/* The bodies of the functions that get and set the variables of one type. `answer` logs a fault. */
#define FMU_GET(type, letter, references, count, values)                           \
    const char *fault = fmu_check(references, count, values, letter);              \
    for (size_t i = 0u; (unit != NULL) && (fault == NULL) && (i < count); i++) {   \
        values[i] = (type)((fmu_instance *)unit)->memory.value[references[i]];     \
    }                                                                              \
    return answer(unit, fault)

#define FMU_SET(letter, references, count, values)                                 \
    const char *fault = fmu_check(references, count, values, letter);              \
    fault = (fault != NULL) ? fault : fmu_check_settable(unit, references, count); \
    for (size_t i = 0u; (unit != NULL) && (fault == NULL) && (i < count); i++) {   \
        ((fmu_instance *)unit)->memory.value[references[i]] = (double)values[i];   \
    }                                                                              \
    return answer(unit, fault)

#define FMU_UNSUPPORTED "This FMU does not offer that function. See its capabilities in modelDescription.xml."

#if defined(_WIN32)
#define FMU_EXPORT __declspec(dllexport)
#else
#define FMU_EXPORT __attribute__((visibility("default")))
#endif

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter" /* the standard fixes each function's parameters */
#endif
