/* The whole kernel. The including file sets the instructions, VECTOR_BYTES and KERNEL. */

#include "activations.h"
#include "schedule.h"

#define REAL float
#define NAME(name) name##32
#include "multiply.h"
#undef REAL
#undef NAME

#define REAL double
#define NAME(name) name##64
#include "multiply.h"

#include "boxes.h"
#include "descent.h"
#include "dual.h"

const Kernel KERNEL = {optimise, descend, search, scratch_bytes, sizeof ACTIVATIONS / sizeof *ACTIVATIONS};
