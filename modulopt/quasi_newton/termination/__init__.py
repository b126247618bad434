"""How a run of M1QN3 or VA35 ends. Read it beside docs/termination.md.

             between two searches        after a failed search
    measure  measures.py                 diagnosis.py, on its trials; then failure.py
    decide   the test, by examiner.py    decision.py: one table, on named facts
    act      ending.py                   ending.py, in the words of wording.py

stopping/guard.py has the guard's conditions, and says what the evidence beside a constant is.
"""
