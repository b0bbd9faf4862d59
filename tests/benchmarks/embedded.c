/* Count the instructions and the stack of an exported controller, under QEMU with -icount.
 * plant.h gives A, B, the sizes N and M, the EPISODES, and the member MEASURED of the inputs. */

#include "loop.h"
#include "plant.h"

#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 100, PAINTED = 8192 };

static volatile uint32_t *const timer = (volatile uint32_t *)0x40000000; /* control, value, reload */
static loop_state state;

int main(void)
{
  volatile uint32_t *stack;
  __asm__ volatile("mov %0, sp" : "=r"(stack));
  timer[2] = timer[1] = UINT32_MAX;
  timer[0] = 1;

  uint32_t before = timer[1];
  __asm__ volatile(".rept 1000\n nop\n .endr");
  const uint32_t thousand = before - timer[1];

  for (int episode = 0; episode < EPISODES; ++episode) {
    double x[N], next[N];
    for (int i = 0; i < N; ++i) x[i] = 2.0 * rand() / RAND_MAX - 1;
    loop_init(&state);
    for (int t = 0; t < STEPS; ++t) {
      static loop_inputs in;
      loop_outputs out;
      int depth = PAINTED;
      for (int i = 0; i < N; ++i) in.MEASURED[i] = x[i];
      for (int i = 1; i <= PAINTED; ++i) stack[-i] = 0xDEADBEEF;
      before = timer[1];
      const int code = loop_step(&state, &in, &out);
      const uint32_t ticks = before - timer[1];
      while (stack[-depth] == 0xDEADBEEF) --depth;
      printf("%d %.0f %d %d\n", code, 1001.0 * ticks / thousand, 4 * depth, state.policy_restarted);
      for (int i = 0; i < N; ++i) {
        next[i] = 0.1 * (2.0 * rand() / RAND_MAX - 1);
        for (int j = 0; j < N; ++j) next[i] += A[i * N + j] * x[j];
        for (int j = 0; j < M; ++j) next[i] += B[i * M + j] * out.u[j];
      }
      for (int i = 0; i < N; ++i) x[i] = next[i];
    }
  }
  return 0;
}
