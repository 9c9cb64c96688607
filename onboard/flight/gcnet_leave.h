/* Closes what gcnet_enter.h opened. */
#if defined(__clang__) && defined(__x86_64__)
#pragma float_control(pop)
#elif defined(__GNUC__) && !defined(__clang__)
#pragma GCC pop_options
#else
#pragma STDC FP_CONTRACT DEFAULT
#endif
