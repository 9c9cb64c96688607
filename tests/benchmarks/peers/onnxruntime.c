/* onnxruntime through its C API, with one thread and tensors that are made once. Its wheel has the library but no
 * header, so the few entries that are needed are called by their places in OrtApi, which never change. */
#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>

typedef void *P;
static P *api, session, input_tensor, output_tensor;
static float input[7], output[4];

#define CALL(place, types, ...) (((P(*) types)api[place])(__VA_ARGS__) != NULL)

static int tensor(P memory, float *values, int64_t count, P *made)
{
    const int64_t shape[2] = {1, count};
    return CALL(49, (P, P, size_t, const int64_t *, size_t, int, P *), memory, values, 4 * count, shape, 2, 1, made);
}

int open_model(const char *library, const char *model)
{
    P environment, options, memory;
    P *base = ((P *(*)(void))dlsym(dlopen(library, RTLD_NOW), "OrtGetApiBase"))();
    api = ((P *(*)(uint32_t))base[0])(6);
    return CALL(3, (int, const char *, P *), 3, "bench", &environment) /* CreateEnv */
           || CALL(10, (P *), &options)                                /* CreateSessionOptions */
           || CALL(24, (P, int), options, 1)                           /* SetIntraOpNumThreads */
           || CALL(7, (P, const char *, P, P *), environment, model, options, &session) /* CreateSession */
           || CALL(69, (int, int, P *), 1, 0, &memory)                 /* CreateCpuMemoryInfo */
           || tensor(memory, input, 7, &input_tensor) || tensor(memory, output, 4, &output_tensor);
}

void evaluate(int rows, const float *inputs, float *outputs)
{
    const char *from = "input", *to = "output";
    for (int row = 0; row < rows; row++) {
        for (int i = 0; i < 7; i++) input[i] = inputs[7 * row + i];
        (void)CALL(9, (P, P, P, P, size_t, P, size_t, P), session, NULL, &from, &input_tensor, 1, &to, 1, &output_tensor);
        for (int i = 0; i < 4; i++) outputs[4 * row + i] = output[i];
    }
}
