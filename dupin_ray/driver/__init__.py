"""The driver's side of a run: it calls the workers' parts, and adds up what they answer.

Each of these imports only from those before it:

1. `clock.py` times the phases.
2. `loading/` puts an input's graph on a team of workers.
3. `rings/` searches a loaded graph, and gathers the members of its rings.
4. `session.py` owns the team and its graph, and makes both again when a worker is lost.
5. `live/` does the same for a graph that changes, and cuts its rows into a window and a past.
6. `transactions/` and `accounts/` add evidence to a result: the rings' rows, and what is known of other accounts.
7. `detection.py` runs all of that for one result, and `explaining.py` says what a result made of one account.
"""
