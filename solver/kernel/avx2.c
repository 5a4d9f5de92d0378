#ifdef __x86_64__
#include "kernel.h"
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC target("avx2,fma")
#endif

#define VECTOR_BYTES 32
#define KERNEL avx2_kernel
#include "body.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
