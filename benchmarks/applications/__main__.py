"""Run the jobs. It fails if a status is false, or a job takes a fifth more than its record."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.applications import record
from benchmarks.applications.jobs import JOBS, Job


def _runnable(words: list[str], quick: bool) -> list[Job]:
    jobs = []
    for job in JOBS:
        named = not words or any(word.lower() in job.title.lower() for word in words)
        if not named or (quick and not job.quick):
            continue
        if obstacle := job.obstacle():
            print(f"{job.title} is skipped: {obstacle}.")
        else:
            jobs.append(job)
    return jobs


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.applications", description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the jobs with one of these in the title")
    parser.add_argument("--quick", action="store_true", help="leave out the slow jobs")
    parser.add_argument("--record", action="store_true", help="keep the scores, and their tables")
    arguments = parser.parse_args()
    jobs = _runnable(arguments.words, arguments.quick)
    # JAX and PyTorch start threads, which a fork would not copy.
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        scores = dict(zip((job.title for job in jobs), pool.map(Job.score, jobs), strict=True))
    print(record.table(scores, full=True))
    if arguments.record:
        known = record.read() | scores
        record.write({job.title: known[job.title] for job in JOBS if job.title in known})
    recorded = record.read()
    failed = False
    for title, score in scores.items():
        for complaint in record.complaints(score, recorded.get(title)):
            print(f"{title}: {complaint}.")
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
