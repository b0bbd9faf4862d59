"""Operations on whole arrays: unrolled while they are small, and else kernels with loops."""
