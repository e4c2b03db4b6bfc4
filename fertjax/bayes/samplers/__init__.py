"""A file for each algorithm, and the driver that runs, saves and resumes their chains."""
