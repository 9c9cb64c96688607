/* Follows an exported header: steps a block of flights, one a column, each with its own guidance. */
int guidance_bytes(void)
{
    return (int)sizeof(gcnet_guidance);
}

int start_block(size_t flights, gcnet_guidance *guidance)
{
    gcnet_guidance started;
    const int status = gcnet_start(&started, IMAGE, IMAGE_WORDS);
    for (size_t flight = 0; flight < flights; flight++) {
        guidance[flight] = started;
    }
    return status;
}

void command_block(size_t flights, const double *inputs, gcnet_guidance *guidance, float *values, float *burn,
                   int *status)
{
    for (size_t flight = 0; flight < flights; flight++) {
        double state[GCNET_MAX_STATES] = {0};
        gcnet_output output;
        for (size_t i = 0; i < STATES; i++) {
            state[i] = inputs[i * flights + flight];
        }
        status[flight] = gcnet_step(&guidance[flight], state, &output);
        burn[flight] = output.burn;
        for (size_t i = 0; i < COMMANDS; i++) {
            values[i * flights + flight] = output.command[i];
        }
    }
}

void divert_flights(size_t count, const int64_t *flights, const double *sites, gcnet_guidance *guidance,
                    int64_t *status)
{
    for (size_t i = 0; i < count; i++) {
        status[i] = gcnet_divert(&guidance[flights[i]], &sites[3 * i]);
    }
}

#ifdef GCNET_FALL_BACK /* which the headers of earlier releases lack */
void fall_back(size_t count, const int64_t *flights, gcnet_guidance *guidance)
{
    for (size_t i = 0; i < count; i++) {
        (void)gcnet_fall_back(&guidance[flights[i]]);
    }
}
#endif
