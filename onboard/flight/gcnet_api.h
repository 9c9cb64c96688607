/* What a caller needs to know: sizes, statuses and types. */
#ifndef GCNET_API_H
#define GCNET_API_H

#include <stdint.h>

/* The most that this build can fly. An exported header raises them to what its network needs. */
#ifndef GCNET_MAX_STATES
#define GCNET_MAX_STATES 8u
#endif
#ifndef GCNET_MAX_COMMANDS
#define GCNET_MAX_COMMANDS 4u
#endif
#if (GCNET_MAX_STATES < 8) || (GCNET_MAX_COMMANDS < 4)
#error "gcnet: GCNET_MAX_STATES must be at least 8, and GCNET_MAX_COMMANDS at least 4."
#endif

/* What the functions return. */
#define GCNET_OK 0
#define GCNET_NOT_FINITE 1       /* an input is NaN, infinite, or so large that a layer could overflow */
#define GCNET_ZERO_DIRECTION 2   /* the network points nowhere */
#define GCNET_OUTSIDE_ENVELOPE 3 /* the state is unlike those that the network was proved on */
#define GCNET_CORRUPT 4          /* a checksum does not match */
#define GCNET_SELF_TEST_FAILED 5 /* this build does not reproduce the known answers */
#define GCNET_MALFORMED 6        /* not an image, or its sizes contradict each other */
#define GCNET_OTHER_FORMAT 7     /* an image for another version of this code, or for code that is not compiled in */
#define GCNET_OTHER_INTERFACE 8  /* an image for other inputs, commands, frame, period or engine */
#define GCNET_TOO_LARGE 9        /* larger than a bank, or than a GCNET_MAX_ macro allows */
#define GCNET_OUT_OF_ORDER 10    /* a gap in an upload, or a call that needs another before it */
#define GCNET_IMPLAUSIBLE 11     /* the sample is too far from what the last ones predict */
#define GCNET_STALE 12           /* the sample repeats the last one, although the vehicle has moved */
#define GCNET_MISSED 13          /* the flight has missed its arrival */
#define GCNET_MISUSE 14          /* a null pointer, a wrong size, overlapping banks, or guidance not started */
#define GCNET_OUT_OF_REACH 15    /* a divert that the mission does not allow */
#define GCNET_UNVERIFIED 16      /* the vehicle does not behave as in the flights that verified the network */
#define GCNET_CANNOT_LAND 17     /* with the thrust that it really has, it can no longer stop or reach the site */
#define GCNET_FALLEN_BACK 18     /* the image's simple law is flying in place of the network */

#endif
