/* du/dt = laplacian(POTENTIAL(u)) + REACTION(u) on a square between walls, by central differences.
   The two laws are macros, so that the compiler can vectorise them. */
#include <math.h>

/* out = keep * base + (1 - keep) * (u + dt * du/dt). `phi` has a ghost box on every side. */
static void stage(double *out, const double *base, double keep, const double *now,
                  double *restrict phi, int n, double dt, double h) {
    int m = n + 2;
    for (int i = 0; i < n; i++) {
        double *row = phi + (i + 1) * m + 1;
        for (int j = 0; j < n; j++) {
            double u = now[i * n + j];
            row[j] = POTENTIAL;
        }
        row[-1] = row[0], row[n] = row[n - 1];
    }
    for (int j = 1; j <= n; j++) phi[j] = phi[m + j], phi[(n + 1) * m + j] = phi[n * m + j];
    for (int i = 0; i < n; i++) {
        const double *row = phi + (i + 1) * m + 1;
#pragma omp simd
        for (int j = 0; j < n; j++) {
            double u = now[i * n + j];
            double spread = (row[j - 1] + row[j + 1] + row[j - m] + row[j + m] - 4 * row[j]) / (h * h);
            out[i * n + j] = keep * base[i * n + j] + (1 - keep) * (u + dt * (spread + REACTION));
        }
    }
}

/* Euler's method if `order` is 1, and Heun's if it is 2. */
void run(double *u, double *half, double *phi, int n, int steps, int order, double dt, double h) {
    for (int step = 0; step < steps; step++) {
        stage(order == 1 ? u : half, u, 0, u, phi, n, dt, h);
        if (order == 2) stage(u, u, 0.5, half, phi, n, dt, h);
    }
}
