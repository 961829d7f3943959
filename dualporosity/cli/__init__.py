"""The `dualporosity` command.

It takes a command line and a case file, and gives a folder of results, a table on standard output
and an exit status. Start in `main.py`, which hands each subcommand to the module of its name.

    arguments.py      declares the subcommands and their flags
    job.py            solves a case and writes its results, for `run` and `fit`
    in_time.py        runs a case in time, and records its reports
    results.py        keeps the results folder whole, however a run ends
    restart.py        decides whether a run in time goes on from a checkpoint
    coordination.py   ends all ranks together, with the message and status of failures.py
    notices.py        prints each warning once, and status.py shows progress
"""
