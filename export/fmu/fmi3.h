/* The functions of FMI 3.0 for co-simulation. An importer's own headers are used if it has them on the include path. */
#include <stdbool.h>

#if defined(__has_include)
#if __has_include("fmi3Functions.h")
#include "fmi3Functions.h"
#endif
#endif

#ifndef fmi3Version
typedef enum { fmi3OK = 0, fmi3Warning = 1, fmi3Error = 3 } fmi3Status;
typedef void (*fmi3LogMessageCallback)(void *, fmi3Status, const char *, const char *);
/* These are passed, and never used. */
typedef int fmi3DependencyKind, fmi3IntervalQualifier;
typedef void (*fmi3IntermediateUpdateCallback)(void), (*fmi3ClockUpdateCallback)(void);
typedef void (*fmi3LockPreemptionCallback)(void), (*fmi3UnlockPreemptionCallback)(void);
#endif

static void tell(fmu_logger logger, const char *message)
{
    if ((logger.function != NULL) && (message != NULL)) {
        ((fmi3LogMessageCallback)logger.function)(logger.environment, fmi3Error, "logStatusError", message);
    }
}

static fmi3Status answer(void *unit, const char *fault)
{
    if (unit != NULL) {
        tell(((fmu_instance *)unit)->logger, fault);
    }
    return ((unit != NULL) && (fault == NULL)) ? fmi3OK : fmi3Error;
}

/* A function whose whole work is one expression of an instance that is not null. */
#define FUNCTION(name, work, ...) \
    FMU_EXPORT fmi3Status name(__VA_ARGS__) { return (unit == NULL) ? fmi3Error : answer(unit, work); }

FMU_EXPORT const char *fmi3GetVersion(void) { return "3.0"; }

FMU_EXPORT void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                             bool logging, bool event_mode, bool early_return, const uint32_t needed[],
                                             size_t count, void *environment, fmi3LogMessageCallback log_message,
                                             fmi3IntermediateUpdateCallback update)
{
    const fmu_logger logger = {(void (*)(void))log_message, environment};
    fmu_instance *unit = NULL;
    tell(logger, event_mode ? "This FMU has no event mode." : fmu_create(&unit, name, token, logger));
    return unit;
}

FMU_EXPORT void fmi3FreeInstance(void *unit) { free(unit); }

FMU_EXPORT fmi3Status fmi3EnterInitializationMode(void *unit, bool has_tolerance, double tolerance, double start,
                                                  bool has_stop, double stop)
{
    if ((unit == NULL) || (answer(unit, fmu_change_mode(unit, FMU_INITIALISING)) != fmi3OK)) {
        return fmi3Error;
    }
    ((fmu_instance *)unit)->memory.value[FMU_AT_TIME] = start;
    return fmi3OK;
}

FMU_EXPORT fmi3Status fmi3DoStep(void *instance, double time, double step, bool no_rollback, bool *event,
                                 bool *terminate, bool *early, double *reached)
{
    fmu_instance *unit = (fmu_instance *)instance;
    if ((unit == NULL) || (event == NULL) || (terminate == NULL) || (early == NULL) || (reached == NULL) ||
        (answer(unit, fmu_advance(unit, time, step)) != fmi3OK)) {
        return fmi3Error;
    }
    *event = *terminate = *early = false;
    *reached = time + step;
    return fmi3OK;
}

FUNCTION(fmi3SetDebugLogging, NULL, void *unit, bool on, size_t count, const char *const categories[])
FUNCTION(fmi3ExitInitializationMode, fmu_change_mode(unit, FMU_STEPPING), void *unit)
FUNCTION(fmi3Terminate, fmu_change_mode(unit, FMU_TERMINATED), void *unit)
FUNCTION(fmi3Reset, fmu_reset(unit), void *unit)

#define WHICH void *unit, const uint32_t which[], size_t count
#define SCALARS "Each variable is a scalar, so give as many values as references."
#define ACCESS(Name, type, letter)                                               \
    FMU_EXPORT fmi3Status fmi3Get##Name(WHICH, type values[], size_t size)       \
    {                                                                            \
        if (size != count) {                                                     \
            return answer(unit, SCALARS);                                        \
        }                                                                        \
        FMU_GET(type, letter, which, count, values);                             \
    }                                                                            \
    FMU_EXPORT fmi3Status fmi3Set##Name(WHICH, const type values[], size_t size) \
    {                                                                            \
        if (size != count) {                                                     \
            return answer(unit, SCALARS);                                        \
        }                                                                        \
        FMU_SET(letter, which, count, values);                                   \
    }
ACCESS(Float64, double, 'r')
ACCESS(Int32, int32_t, 'i')
ACCESS(Boolean, bool, 'b')

FUNCTION(fmi3GetFMUState, fmu_save(unit, state), void *unit, void **state)
FUNCTION(fmi3SetFMUState, fmu_restore(unit, state), void *unit, void *state)
FUNCTION(fmi3FreeFMUState, fmu_forget(state), void *unit, void **state)
FUNCTION(fmi3SerializedFMUStateSize, fmu_measure(size), void *unit, void *state, size_t *size)
FUNCTION(fmi3SerializeFMUState, fmu_serialise(state, bytes, size), void *unit, void *state, uint8_t bytes[], size_t size)
FUNCTION(fmi3DeserializeFMUState, fmu_deserialise(bytes, size, state), void *unit, const uint8_t bytes[], size_t size,
         void **state)

/* No variable has one of these types, so only an empty request succeeds. */
#define NONE fmu_check(which, count, values, '?')
#define ABSENT(Name, type)                                          \
    FUNCTION(fmi3Get##Name, NONE, WHICH, type values[], size_t size) \
    FUNCTION(fmi3Set##Name, NONE, WHICH, type const values[], size_t size)
ABSENT(Float32, float)
ABSENT(Int8, int8_t)
ABSENT(UInt8, uint8_t)
ABSENT(Int16, int16_t)
ABSENT(UInt16, uint16_t)
ABSENT(UInt32, uint32_t)
ABSENT(Int64, int64_t)
ABSENT(UInt64, uint64_t)
ABSENT(String, const char *)
FUNCTION(fmi3GetBinary, NONE, WHICH, size_t sizes[], const uint8_t *values[], size_t size)
FUNCTION(fmi3SetBinary, NONE, WHICH, const size_t sizes[], const uint8_t *const values[], size_t size)
FUNCTION(fmi3GetClock, NONE, WHICH, bool values[])
FUNCTION(fmi3SetClock, NONE, WHICH, const bool values[])

/* The standard asks for the rest even where the capabilities rule them out. */
#define CREATION const char *name, const char *token, const char *resources, bool visible, bool logging, \
                 void *environment, fmi3LogMessageCallback log_message
FMU_EXPORT void *fmi3InstantiateModelExchange(CREATION) { return NULL; }
FMU_EXPORT void *fmi3InstantiateScheduledExecution(CREATION, fmi3ClockUpdateCallback a, fmi3LockPreemptionCallback b,
                                                   fmi3UnlockPreemptionCallback c) { return NULL; }

#define REFUSED(name, ...) FUNCTION(name, FMU_UNSUPPORTED, __VA_ARGS__)
#define DERIVATIVE WHICH, const uint32_t a[], size_t l, const double b[], size_t m, double c[], size_t n
REFUSED(fmi3EnterEventMode, void *unit)
REFUSED(fmi3EnterStepMode, void *unit)
REFUSED(fmi3EnterConfigurationMode, void *unit)
REFUSED(fmi3ExitConfigurationMode, void *unit)
REFUSED(fmi3EnterContinuousTimeMode, void *unit)
REFUSED(fmi3EvaluateDiscreteStates, void *unit)
REFUSED(fmi3UpdateDiscreteStates, void *unit, bool *a, bool *b, bool *c, bool *d, bool *e, double *f)
REFUSED(fmi3GetNumberOfVariableDependencies, void *unit, uint32_t a, size_t *b)
REFUSED(fmi3GetVariableDependencies, void *unit, uint32_t a, size_t b[], uint32_t c[], size_t d[],
        fmi3DependencyKind e[], size_t n)
REFUSED(fmi3GetDirectionalDerivative, DERIVATIVE)
REFUSED(fmi3GetAdjointDerivative, DERIVATIVE)
REFUSED(fmi3GetOutputDerivatives, WHICH, const int32_t a[], double b[], size_t n)
REFUSED(fmi3GetIntervalDecimal, WHICH, double a[], fmi3IntervalQualifier b[])
REFUSED(fmi3GetIntervalFraction, WHICH, uint64_t a[], uint64_t b[], fmi3IntervalQualifier c[])
REFUSED(fmi3GetShiftDecimal, WHICH, double a[])
REFUSED(fmi3GetShiftFraction, WHICH, uint64_t a[], uint64_t b[])
REFUSED(fmi3SetIntervalDecimal, WHICH, const double a[])
REFUSED(fmi3SetIntervalFraction, WHICH, const uint64_t a[], const uint64_t b[])
REFUSED(fmi3SetShiftDecimal, WHICH, const double a[])
REFUSED(fmi3SetShiftFraction, WHICH, const uint64_t a[], const uint64_t b[])
REFUSED(fmi3ActivateModelPartition, void *unit, uint32_t a, double b)
REFUSED(fmi3CompletedIntegratorStep, void *unit, bool a, bool *b, bool *c)
REFUSED(fmi3SetTime, void *unit, double a)
REFUSED(fmi3SetContinuousStates, void *unit, const double a[], size_t n)
REFUSED(fmi3GetContinuousStates, void *unit, double a[], size_t n)
REFUSED(fmi3GetContinuousStateDerivatives, void *unit, double a[], size_t n)
REFUSED(fmi3GetNominalsOfContinuousStates, void *unit, double a[], size_t n)
REFUSED(fmi3GetEventIndicators, void *unit, double a[], size_t n)
REFUSED(fmi3GetNumberOfEventIndicators, void *unit, size_t *a)
REFUSED(fmi3GetNumberOfContinuousStates, void *unit, size_t *a)
