/* A model that knows nothing of modulopt: it finds the heat source of a rod from temperatures.
 *
 *     heat_source X F G
 *
 * reads the source at N nodes from the text file X, and writes the misfit to F and its gradient
 * to G. The temperature u solves -u'' = x, with u = 0 at both ends.
 */
#include <stdio.h>
#include <stdlib.h>

enum { N = 20 };
static const double H = 1.0 / (N + 1), SMOOTHING = 1e-5;

/* Replace a source by its temperature. The operator is symmetric, so this is the adjoint too. */
static void solve(double v[N]) {
    for (int i = 1; i < N; i++) v[i] += v[i - 1] * i / (i + 1);
    for (int i = N - 1; i >= 0; i--)
        v[i] = (H * H * v[i] + (i + 1 < N ? v[i + 1] : 0)) * (i + 1) / (i + 2);
}

static FILE *open_or_exit(const char *path, const char *mode) {
    FILE *file = fopen(path, mode);
    if (!file) {
        perror(path);
        exit(1);
    }
    return file;
}

int main(int argc, char **argv) {
    double x[N], r[N], f = 0;
    if (argc != 4) {
        fprintf(stderr, "usage: %s X F G\n", argv[0]);
        return 2;
    }
    FILE *in = open_or_exit(argv[1], "r");
    for (int i = 0; i < N; i++) {
        if (fscanf(in, "%lf", &x[i]) != 1) {
            fprintf(stderr, "%s must hold %d numbers\n", argv[1], N);
            return 1;
        }
        r[i] = x[i] - (5 <= i && i < 10); /* the observations come from a heater on five nodes */
    }

    solve(r);
    for (int i = 0; i < N; i++) f += (r[i] * r[i] + SMOOTHING * x[i] * x[i]) / 2;
    solve(r);

    FILE *f_out = open_or_exit(argv[2], "w"), *g_out = open_or_exit(argv[3], "w");
    fprintf(f_out, "%.17g\n", f);
    for (int i = 0; i < N; i++) fprintf(g_out, "%.17g\n", r[i] + SMOOTHING * x[i]);
    return fclose(in) || fclose(f_out) || fclose(g_out);
}
