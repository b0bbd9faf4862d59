/* 100,000 steps of an exported controller on a plant, with bad values of every kind among them. */

#include "loop.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static double uniform(void)
{
  return 2.0 * rand() / RAND_MAX - 1;
}

int main(void)
{
  static const double bad[] = {NAN, INFINITY, -INFINITY, DBL_MAX, -1e300, 1e154, 1e30, 5e-324, 0};
  loop_state *state = malloc(sizeof *state); /* on the heap, so that both its ends are guarded */
  loop_outputs out = {{0}};
  long counts[6] = {0};
  double x[2] = {0, 0};
  for (long t = 0; t < 100000; ++t) {
    /* A huge value is learned from, and spoils the model. So only some episodes have any. */
    const int kinds = t / 1000 % 4 == 3 ? 9 : 3;
    if (t % 1000 == 0) {
      loop_init(state);
      x[0] = x[1] = 0;
    }
    loop_inputs in = {{x[0], x[1]}, {out.u[0]}, {1, 0}, {0.1}, rand() % 2, rand() % 2, t % 97 < 3};
    double *const targets[] = {&in.x[0], &in.x[1], in.applied, in.reference, in.existing};
    if (rand() % 50 == 0) *targets[rand() % 5] = bad[rand() % kinds];
    if (rand() % 500 == 0) loop_reset(state);
    const int code = loop_step(state, &in, &out);
    ++counts[code];
    if (!(fabs(out.u[0]) <= 5)) return 1;
    x[0] = 0.95 * x[0] + 0.1 * x[1] + 0.01 * uniform();
    x[1] = 0.7 * x[1] + out.u[0] + 0.01 * uniform();
  }
  for (int code = 0; code < 6; ++code) printf("%ld ", counts[code]);
  free(state);
  return 0;
}
