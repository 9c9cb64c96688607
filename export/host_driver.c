/* Follows the flight code: evaluates one input a row. */
#ifdef PERCEPTRON
void perceptron_rows(int rows, const float *input, float *output, int inputs, int outputs)
{
    for (int row = 0; row < rows; row++, input += inputs, output += outputs) {
        (void)PERCEPTRON(input, output);
    }
}
#else
void image_rows(int rows, const uint32_t *image, const double *state, float *command, float *work, int width)
{
    for (int row = 0; row < rows; row++, state += image[GCNET_AT_INPUTS], command += image[GCNET_AT_OUTPUTS]) {
        (void)gcnet_evaluate(image, state, command, work, (uint32_t)width);
    }
}
#endif
