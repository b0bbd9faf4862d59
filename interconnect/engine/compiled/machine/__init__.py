"""From a graph to machine code, on the public interface of llvmlite."""
