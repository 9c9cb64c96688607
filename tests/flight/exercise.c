/* Calls every function of guidance, for the compilers, analysers and sanitisers. `bytes` is an image to upload. */
#include "net.h"

int exercise(gcnet_guidance *guidance, uint32_t *first, uint32_t *second, const uint8_t *bytes, uint32_t count,
             const double *state, gcnet_saved *saved);

int exercise(gcnet_guidance *guidance, uint32_t *first, uint32_t *second, const uint8_t *bytes, uint32_t count,
             const double *state, gcnet_saved *saved)
{
    gcnet_output output;
    int status = gcnet_start(guidance, net_image, NET_IMAGE_WORDS);
    status |= gcnet_set_banks(guidance, first, second, count / 4u);
    status |= gcnet_upload_begin(guidance, count);
    status |= gcnet_upload_chunk(guidance, 0u, bytes, count);
    status |= gcnet_upload_check(guidance);
    status |= gcnet_activate(guidance);
    for (int period = 0; period < 3; period++) {
        (void)gcnet_step(guidance, state, &output);
    }
    (void)gcnet_divert(guidance, state);
    (void)gcnet_fall_back(guidance);
    status |= gcnet_save(guidance, saved);
    status |= gcnet_rearm(guidance);
    status |= gcnet_restore(guidance, saved);
    status |= gcnet_scrub(guidance, count);
    status |= gcnet_rollback(guidance);
    (void)net_eval(state, output.command);
    return status | (gcnet_checksum(guidance) == 0u);
}
