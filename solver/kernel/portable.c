/* The kernel for any processor, and the choice among all the kernels. native.py loads it with ctypes. */
#include "kernel.h"

#define VECTOR_BYTES 16
#define KERNEL portable_kernel
#include "body.h"

/* The kernel of that name, or null if this processor cannot run it. */
const Kernel *ggvnn_kernel(const char *name) {
#ifdef __x86_64__
    extern const Kernel avx512_kernel, avx2_kernel;
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                       __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
    if (avx512 && !strcmp(name, "avx512")) return &avx512_kernel;
    if (avx2 && !strcmp(name, "avx2")) return &avx2_kernel;
#endif
    return strcmp(name, "portable") ? 0 : &portable_kernel;
}
