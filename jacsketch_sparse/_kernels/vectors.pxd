cdef extern from "vectors.h" nogil:
    void js_axpy_floats(float* to, float a, const float* source)
    void js_axpy_doubles(double* to, double a, const double* source)
    void soft_sums "js_soft_sums"(
        double* margins, double* sq_norms,
        const double* plain, const double* scaled, const double* stored, double threshold,
    )

    enum:
        GATHER "JS_GATHER"
        GATHER_SOFT "JS_GATHER_SOFT"
        SCATTER "JS_SCATTER"
        VECTOR_BYTES "JS_VECTOR_BYTES"

    ctypedef struct Entries "js_entries":
        Py_ssize_t size
        Py_ssize_t* offsets
        void* values
        void* squares

    void js_wide_float(int, Py_ssize_t, const Entries*, float*, float*, float)
    void js_wide_few_float(int, Py_ssize_t, const Entries*, float*, float*, float)
    void js_wide_double(int, Py_ssize_t, const Entries*, double*, double*, double)
    void js_wide_few_double(int, Py_ssize_t, const Entries*, double*, double*, double)

    ctypedef double Vector "js_vector"
    const Py_ssize_t LANES "JS_LANES"
    Vector splat "js_splat"(double x)
    Vector larger "js_larger"(Vector a, Vector b)
    Vector absolute "js_abs"(Vector x)
    Vector exp_negative "js_exp_negative"(Vector x)
    double total "js_sum"(Vector x)
    double largest "js_max"(Vector x)
