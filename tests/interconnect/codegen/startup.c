/* The least that starts a program on QEMU's MPS2 boards. The C library's _start does the rest. */

#include <stdint.h>
#include <stdlib.h>

void _start(void);

static void reset(void)
{
#ifdef __ARM_FP
  *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* CPACR: switch the FPU on */
  __asm__ volatile("dsb\n isb");
#endif
  _start();
}

static void fault(void)
{
  _Exit(99);
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t stack;
  void (*handlers[3])(void);
} vectors = {0x20400000, {reset, fault, fault}};
