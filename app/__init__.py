"""SigLasso Service: estimates between laboratory results, from irregular vital signs."""
