cdef extern from "vectors.h" nogil:
    ctypedef double Vector "js_vector"
    const Py_ssize_t LANES "JS_LANES"
    Vector splat "js_splat"(double x)
    Vector if_less "js_if_less"(Vector a, Vector b, Vector then, Vector otherwise)
    Vector larger "js_larger"(Vector a, Vector b)
    Vector smaller "js_smaller"(Vector a, Vector b)
    Vector absolute "js_abs"(Vector x)
    Vector exp "js_exp"(Vector x)
    double total "js_sum"(Vector x)
    double largest "js_max"(Vector x)
