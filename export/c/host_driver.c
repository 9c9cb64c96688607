/* Follows the flight code: evaluates one input a row. */
#ifdef PERCEPTRON
void perceptron_rows(int rows, const float *input, float *output, int inputs, int outputs)
{
    for (int row = 0; row < rows; row++, input += inputs, output += outputs) {
        (void)PERCEPTRON(input, output);
    }
}
#else
void image_rows(int rows, const uint32_t *image, const double *state, const float *previous, float *command,
                float *work, int width)
{
    for (int row = 0; row < rows; row++) {
        (void)gcnet_evaluate(image, state, previous, command, work, (uint32_t)width);
        state += image[GCNET_AT_INPUTS];
        previous += image[GCNET_AT_OUTPUTS];
        command += image[GCNET_AT_OUTPUTS];
    }
}
#endif
