"""Our matrices are small. On a busy PC, threads that wait for each other make them ten times slower."""

# Read by the linear algebra libraries as they load.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
