#ifdef __x86_64__
#include "kernel.h"
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx512f,avx512vl,avx512dq,avx512bw,fma"))), apply_to = function)
#else
#pragma GCC target("avx512f,avx512vl,avx512dq,avx512bw,fma")
#endif

#define VECTOR_BYTES 64
#define KERNEL avx512_kernel
#include "body.h"

#ifdef __clang__
#pragma clang attribute pop
#endif
#endif
