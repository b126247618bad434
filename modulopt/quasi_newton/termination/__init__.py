"""How a run of M1QN3 or VA35 ends. Read it beside docs/termination.md.

             at an iterate               after a failed search
    measure  measures.py, examiner.py    diagnosis.py, on its trials; then failure.py
    decide   decision.py: one table, on named facts
    act      ending.py, in the words of wording.py

stopping/guard.py has the guard's conditions, and says what the evidence beside a constant is.
"""
