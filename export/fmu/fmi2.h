/* The functions of FMI 2.0 for co-simulation. An importer's own headers are used if it has them on the include path. */
#if defined(__has_include)
#if __has_include("fmi2Functions.h")
#include "fmi2Functions.h"
#endif
#endif

#ifndef fmi2Version
typedef enum { fmi2OK = 0, fmi2Warning = 1, fmi2Discard = 2, fmi2Error = 3 } fmi2Status;
typedef enum { fmi2CoSimulation = 1 } fmi2Type;
typedef enum { fmi2LastSuccessfulTime = 2, fmi2Terminated = 3 } fmi2StatusKind;
typedef void (*fmi2CallbackLogger)(void *, const char *, fmi2Status, const char *, const char *, ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;
#endif

static void tell(fmu_logger logger, const char *name, const char *message)
{
    if ((logger.function != NULL) && (message != NULL)) {
        ((fmi2CallbackLogger)logger.function)(logger.environment, name, fmi2Error, "logStatusError", message);
    }
}

static fmi2Status answer(void *instance, const char *fault)
{
    const fmu_instance *unit = (const fmu_instance *)instance;
    if (unit != NULL) {
        tell(unit->logger, unit->name, fault);
    }
    return ((unit != NULL) && (fault == NULL)) ? fmi2OK : fmi2Error;
}

/* A function whose whole work is one expression of an instance that is not null. */
#define FUNCTION(name, work, ...) \
    FMU_EXPORT fmi2Status name(__VA_ARGS__) { return (unit == NULL) ? fmi2Error : answer(unit, work); }

FMU_EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
FMU_EXPORT const char *fmi2GetVersion(void) { return "2.0"; }

FMU_EXPORT void *fmi2Instantiate(const char *name, fmi2Type type, const char *token, const char *resources,
                                 const fmi2CallbackFunctions *callbacks, int visible, int logging)
{
    fmu_logger logger = {NULL, NULL};
    fmu_instance *unit = NULL;
    if (callbacks != NULL) {
        logger.function = (void (*)(void))callbacks->logger;
        logger.environment = callbacks->componentEnvironment;
    }
    tell(logger, name,
         (type == fmi2CoSimulation) ? fmu_create(&unit, name, token, logger) : "This FMU is for co-simulation only.");
    return unit;
}

FMU_EXPORT void fmi2FreeInstance(void *unit) { free(unit); }

FMU_EXPORT fmi2Status fmi2SetupExperiment(void *unit, int has_tolerance, double tolerance, double start, int has_stop,
                                          double stop)
{
    if (unit != NULL) {
        ((fmu_instance *)unit)->memory.value[FMU_AT_TIME] = start;
    }
    return answer(unit, NULL);
}

FUNCTION(fmi2DoStep, fmu_advance(unit, time, step), void *unit, double time, double step, int no_rollback)
FUNCTION(fmi2SetDebugLogging, NULL, void *unit, int on, size_t count, const char *const categories[])
FUNCTION(fmi2EnterInitializationMode, fmu_change_mode(unit, FMU_INITIALISING), void *unit)
FUNCTION(fmi2ExitInitializationMode, fmu_change_mode(unit, FMU_STEPPING), void *unit)
FUNCTION(fmi2Terminate, fmu_change_mode(unit, FMU_TERMINATED), void *unit)
FUNCTION(fmi2Reset, fmu_reset(unit), void *unit)

#define ACCESS(Name, type, letter)                                                                            \
    FMU_EXPORT fmi2Status fmi2Get##Name(void *unit, const unsigned which[], size_t count, type values[])       \
    {                                                                                                         \
        FMU_GET(type, letter, which, count, values);                                                          \
    }                                                                                                         \
    FMU_EXPORT fmi2Status fmi2Set##Name(void *unit, const unsigned which[], size_t count, const type values[]) \
    {                                                                                                         \
        FMU_SET(letter, which, count, values);                                                                \
    }
ACCESS(Real, double, 'r')
ACCESS(Integer, int, 'i')
ACCESS(Boolean, int, 'b')
FUNCTION(fmi2GetString, fmu_check(which, count, values, 's'), void *unit, const unsigned which[], size_t count,
         const char *values[])
FUNCTION(fmi2SetString, fmu_check(which, count, values, 's'), void *unit, const unsigned which[], size_t count,
         const char *const values[])

FUNCTION(fmi2GetFMUstate, fmu_save(unit, state), void *unit, void **state)
FUNCTION(fmi2SetFMUstate, fmu_restore(unit, state), void *unit, void *state)
FUNCTION(fmi2FreeFMUstate, fmu_forget(state), void *unit, void **state)
FUNCTION(fmi2SerializedFMUstateSize, fmu_measure(size), void *unit, void *state, size_t *size)
FUNCTION(fmi2SerializeFMUstate, fmu_serialise(state, bytes, size), void *unit, void *state, char bytes[], size_t size)
FUNCTION(fmi2DeSerializeFMUstate, fmu_deserialise(bytes, size, state), void *unit, const char bytes[], size_t size,
         void **state)

/* A step always finishes, and never ends the simulation. */
FMU_EXPORT fmi2Status fmi2GetRealStatus(void *unit, const fmi2StatusKind kind, double *value)
{
    if ((unit == NULL) || (value == NULL) || (kind != fmi2LastSuccessfulTime)) {
        return fmi2Discard;
    }
    *value = ((fmu_instance *)unit)->memory.value[FMU_AT_TIME];
    return fmi2OK;
}

FMU_EXPORT fmi2Status fmi2GetBooleanStatus(void *unit, const fmi2StatusKind kind, int *value)
{
    if ((value == NULL) || (kind != fmi2Terminated)) {
        return fmi2Discard;
    }
    *value = 0;
    return fmi2OK;
}

FMU_EXPORT fmi2Status fmi2GetStatus(void *unit, const fmi2StatusKind kind, fmi2Status *value) { return fmi2Discard; }
FMU_EXPORT fmi2Status fmi2GetIntegerStatus(void *unit, const fmi2StatusKind kind, int *value) { return fmi2Discard; }
FMU_EXPORT fmi2Status fmi2GetStringStatus(void *unit, const fmi2StatusKind kind, const char **value) { return fmi2Discard; }

/* The standard asks for these even where the capabilities rule them out. */
FUNCTION(fmi2CancelStep, FMU_UNSUPPORTED, void *unit)
FUNCTION(fmi2GetDirectionalDerivative, FMU_UNSUPPORTED, void *unit, const unsigned a[], size_t m, const unsigned b[],
         size_t n, const double c[], double d[])
FUNCTION(fmi2SetRealInputDerivatives, FMU_UNSUPPORTED, void *unit, const unsigned a[], size_t n, const int b[],
         const double c[])
FUNCTION(fmi2GetRealOutputDerivatives, FMU_UNSUPPORTED, void *unit, const unsigned a[], size_t n, const int b[],
         double c[])
