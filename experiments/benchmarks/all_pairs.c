/* Space-time ETAS over all pairs, on one core: the sum of log intensities and its gradient. */
#include <math.h>

/* p: rate per area, scale, offset, power, cutoff, width, tail, widening, sensitivity.
   x, y, z: on the unit sphere. m: above the reference. Rows from `first` on are scored. */
double all_pairs(long n, long first, const double *t, const double *x, const double *y,
                 const double *z, const double *m, const double *p, double *scratch, double *g) {
    const double radius = 6378.1, c = p[2], power = p[3], tau = p[4], tail = p[6];
    double *narrow = scratch, *weight = scratch + n, total = 0;
    for (long j = 0; j < n; j++) {
        narrow[j] = exp(-p[7] * m[j]) / (p[5] * p[5]);
        weight[j] = p[1] * exp(p[8] * m[j]) * tail * narrow[j] / M_PI;
    }
    for (long i = first; i < n; i++) {
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0;
        for (long j = 0; j < i; j++) {
            double lag = t[i] - t[j], dx = x[i] - x[j], dy = y[i] - y[j], dz = z[i] - z[j];
            double chord = dx * dx + dy * dy + dz * dz;
            double u = radius * radius * chord * (1 + chord / 12) * narrow[j];
            double in_time = log(lag + c), in_space = log(1 + u);
            double term = weight[j] * exp(-power * in_time - lag / tau - (1 + tail) * in_space);
            double wider = term * ((1 + tail) * u / (1 + u) - 1);
            s0 += term, s1 += term / (lag + c), s2 += term * in_time, s3 += term * lag;
            s4 += wider, s5 += term * in_space, s6 += wider * m[j], s7 += term * m[j];
        }
        double rate = p[0] + s0;
        double slopes[9] = {1, s0 / p[1], -power * s1, -s2, s3 / (tau * tau),
                            2 * s4 / p[5], s0 / tail - s5, s6, s7};
        total += log(rate);
        for (int k = 0; k < 9; k++) g[k] += slopes[k] / rate;
    }
    return total;
}
