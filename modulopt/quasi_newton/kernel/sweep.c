/* Shares a pass among threads, with a result that does not depend on their number.
 *
 * The entries are cut into chunks by n and m alone, and the chunks' sums are added in order. The threads
 * live for one sweep, so there is no pool for a fork to lose. */

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#define MANY_PAIRS 20
#define LEAST_CHUNK (work->m > MANY_PAIRS ? 2048 : 16384)
#define MOST_CHUNKS 512
#define MOST_THREADS 64
/* Of n (pairs + 10): less would not repay its start, or the loss of what one core had cached. */
#define WORK_FOR_A_THREAD (work->count > MANY_PAIRS ? 250000 : 1300000)

typedef struct {
    Pass *pass;
    const Work *work;
    ptrdiff_t length, chunks, stride;
    double *sums;
    atomic_ptrdiff_t next;
} Job;

static void *take_chunks(void *argument)
{
    Job *job = argument;
    for (ptrdiff_t k; (k = atomic_fetch_add(&job->next, 1)) < job->chunks;) {
        ptrdiff_t start = k * job->length, stop = start + job->length, n = job->work->n;
        job->pass(job->work, start, stop < n ? stop : n, job->sums + k * job->stride);
    }
    return NULL;
}

int sweep(Pass *pass, const Work *work, double *sums, ptrdiff_t count)
{
    memset(sums, 0, (size_t)count * sizeof *sums);
    if (work->n <= LEAST_CHUNK) {
        pass(work, 0, work->n, sums);
        return 0;
    }
    Job job = {.pass = pass, .work = work, .stride = count + 16}; /* no cache line is shared */
    job.length = (work->n / MOST_CHUNKS / LEAST_CHUNK + 1) * LEAST_CHUNK;
    job.chunks = (work->n + job.length - 1) / job.length;
    if (!(job.sums = calloc((size_t)(job.chunks * job.stride), sizeof *sums)))
        return -1;

    pthread_t helpers[MOST_THREADS];
    ptrdiff_t started = 0, rows = work->count > MANY_PAIRS && !work->wanted ? work->count : 10;
    while (started + 1 < work->threads && started < MOST_THREADS
           && (started + 2) * WORK_FOR_A_THREAD <= work->n * (rows + 10)
           && pthread_create(&helpers[started], NULL, take_chunks, &job) == 0)
        started++;
    take_chunks(&job);
    while (started)
        pthread_join(helpers[--started], NULL);

    for (ptrdiff_t k = 0; k < job.chunks; k++)
        for (ptrdiff_t j = 0; j < count; j++)
            sums[j] += job.sums[k * job.stride + j];
    free(job.sums);
    return 0;
}
