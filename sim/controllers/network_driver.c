/* Follows an exported header: evaluates a block of flights, one a column. */
void command_block(size_t flights, const double *inputs, void *memory, float *values, float *burn, int *status)
{
    (void)memory;
    (void)burn;
    for (size_t flight = 0; flight < flights; flight++) {
        double state[STATES];
        float command[COMMANDS];
        for (size_t i = 0; i < STATES; i++) {
            state[i] = inputs[i * flights + flight];
        }
#ifdef UPDATE
        status[flight] = UPDATE(state, (float *)memory + flight * MEMORY, command);
#elif defined(NEXT)
        for (size_t i = 0; i < COMMANDS; i++) {
            command[i] = values[i * flights + flight];
        }
        status[flight] = NEXT(state, command, command);
#else
        status[flight] = EVAL(state, command);
#endif
        for (size_t i = 0; i < COMMANDS; i++) {
            values[i * flights + flight] = command[i];
        }
    }
}
