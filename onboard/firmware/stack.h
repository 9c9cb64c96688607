#ifndef GCNET_STACK_H
#define GCNET_STACK_H

#include <stdint.h>

/* The most bytes of stack in use at any time since reset, and the bytes that there are. */
uint32_t stack_high_water(void);
uint32_t stack_size(void);

#endif
