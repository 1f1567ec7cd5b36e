"""The Open Inference Protocol, as KServe, MLServer and Triton speak it."""
