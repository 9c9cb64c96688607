/* Follows the flight code: evaluates one input a row. */
#ifdef PERCEPTRON
void perceptron_rows(int rows, const float *input, float *output, int inputs, int outputs)
{
    for (int row = 0; row < rows; row++, input += inputs, output += outputs) {
        (void)PERCEPTRON(input, output);
    }
}
#else
void image_rows(int rows, const uint32_t *image, const double *state, float *carried, float *work, int width, int size)
{
    for (int row = 0; row < rows; row++) {
        float command[GCNET_MAX_COMMANDS];
        (void)gcnet_carry(image, state, carried, command, work, (uint32_t)width);
        state += image[GCNET_AT_INPUTS];
        carried += size;
    }
}
#endif
