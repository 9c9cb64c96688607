/* What the requests do: the only part of the firmware that calls the guidance. */
#ifndef GCNET_SERVICE_H
#define GCNET_SERVICE_H

#include "frame.h"

void service_init(void);

/* Add the answer to the payload of `reply`. Returns ACCEPTED, or the reason to refuse. */
uint8_t service_answer(const frame *request, frame *reply, uint32_t damaged_frames);

#endif
