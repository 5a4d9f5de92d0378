/* The whole kernel. The including file sets the instructions, VECTOR_BYTES and KERNEL. */

#include "table.h"

#include "activations.h"
#include "schedule.h"

#define REAL float
#define NAME(name) name##32
#define IS_FLOAT 1
#include "multiply.h"
#include "ball.h"
#include "twins.h"
#undef REAL
#undef NAME
#undef IS_FLOAT

#define REAL double
#define NAME(name) name##64
#define IS_FLOAT 0
#include "multiply.h"
#include "ball.h"
#include "twins.h"

#include "boxes.h"
#include "crown.h"
#include "curves.h"
#include "descent.h"
#include "dual.h"
#include "forward.h"

const Kernel KERNEL = {prepare, crown, optimise, descend, search, forward_bounds, scratch_bytes, sizeof ACTIVATIONS / sizeof *ACTIVATIONS};
