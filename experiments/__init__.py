"""What people run: the run loop, simulated trials and benchmarks."""
