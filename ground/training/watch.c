/* Follows the flight code's programs: runs the monitors through some periods of a block of flights.
 * `given` is (periods, values, flights): the inputs, the command that acted, the site's shift, and whether it flies. */
void watch(const uint32_t *program, int periods, int values, int flights, const float *given, float *rows, float *peaks)
{
    const int count = (int)program[2], first = values - 4;
    float registers[GCNET_REGISTERS];
    for (int flight = 0; flight < flights; flight++, rows += count, peaks += count) {
        for (int period = 0; period < periods; period++) {
            const float *own = &given[period * values * flights + flight];
            if (own[(values - 1) * flights] == 0.0f) {
                break;
            }
            for (int i = 0; i < first + count; i++) {
                registers[i] = i < first ? own[i * flights] : rows[i - first];
            }
            for (int i = 0; i < 3; i++) {
                registers[first + count - 3 + i] = own[(first + i) * flights];
            }
            const int finite = gcnet_compute(program, registers, (uint32_t)(first + count), rows);
            for (int i = 0; i < count; i++) {
                peaks[i] = !finite ? __builtin_inff() : rows[i] > peaks[i] ? rows[i] : peaks[i];
            }
        }
    }
}
