"""The scalar losses' part of a step.

A proximal update solves z = z0 - h (loss'(z) - s) for a row's new margin z, given its table entry
s. With h = 0 that is the plain derivative at z0. Each function returns loss'(z) and sets the
curvature loss''(z).
"""

from libc.math cimport NAN, exp, fabs

cdef enum:  # the `code` of each class in _losses/; 3 is the multinomial loss, in softmax.pxd
    LOGISTIC = 0
    SQUARED = 1
    SQUARED_HINGE = 2
    HINGE = 4


cdef inline double prox_logistic(
    double y, double z0, double h, double s, double* curvature,
) noexcept nogil:
    """Newton's method on the signed margin m, inside a bracket. A last small move is linearised.

    The next row waits for the result, so it is arranged to need a single division.
    """
    cdef double goal = y * (z0 + h * s), low = goal, high = goal + h
    cdef double m = y * z0, odds, total = 1, rise, slope, limit
    cdef int iteration
    for iteration in range(100):
        odds = exp(min(m, 230.0))
        total = 1 + odds  # the derivative is -y / total
        slope = total * total + h * odds
        rise = total * ((goal - m) * total + h)  # Newton moves by rise / slope
        curvature[0] = odds / (total * total)
        if not fabs(rise) > 0.3 * slope:
            return -y * (total - odds * (goal - m)) / slope
        if rise > 0:
            low = m
        else:
            high = m
        limit = 3 + fabs(m)
        m += max(min(rise / slope, limit), -limit)
        if not low <= m <= high or iteration % 8 == 7:
            m = (low + high) / 2
    return -y / total


cdef inline double prox_squared(
    double y, double z0, double h, double s, double* curvature,
) noexcept nogil:
    curvature[0] = 1
    return (z0 + h * s - y) / (1 + h)


cdef inline double prox_squared_hinge(
    double y, double z0, double h, double s, double* curvature,
) noexcept nogil:
    cdef double shortfall = 1 - y * (z0 + h * s)
    if shortfall <= 0:
        curvature[0] = 0
        return 0
    curvature[0] = 2
    return -2 * y * shortfall / (1 + 2 * h)


cdef inline double prox_hinge(
    double y, double z0, double h, double s, double* curvature,
) noexcept nogil:
    """A row on the kink gets a nominal curvature, so that it is visited more often."""
    cdef double shortfall = 1 - y * (z0 + h * s)
    if 0 < shortfall < h:
        curvature[0] = 8
        return -y * shortfall / h
    curvature[0] = 0
    return -y * (shortfall > 0)


cdef inline double prox_scalar(
    int loss, double y, double z0, double h, double* table, double* change, double* curvature,
) noexcept nogil:
    """Update a table entry, and return the rise in the dual objective that this brings, roughly."""
    cdef double new, stiffness  # the loss's typical curvature between the old entry and the new
    if loss == LOGISTIC:
        new = prox_logistic(y, z0, h, table[0], curvature)
        stiffness = curvature[0] + fabs(new - table[0]) / 2 + 1e-300
    elif loss == SQUARED:
        new = prox_squared(y, z0, h, table[0], curvature)
        stiffness = 1
    elif loss == HINGE:
        new = prox_hinge(y, z0, h, table[0], curvature)
        stiffness = 8
    elif loss == SQUARED_HINGE:
        new = prox_squared_hinge(y, z0, h, table[0], curvature)
        stiffness = 2
    else:
        new = stiffness = curvature[0] = NAN
    change[0] = new - table[0]
    table[0] = new
    return change[0] * change[0] * (h + 1 / stiffness) / 2
